"""Reads YAML and JSON into nodes that know where they were written."""
