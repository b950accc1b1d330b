"""Turns parsed nodes into validated definitions."""
