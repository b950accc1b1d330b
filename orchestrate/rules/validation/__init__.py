"""Checks on a workflow as a whole."""
