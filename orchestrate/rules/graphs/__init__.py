"""A workflow as scopes and dependency graphs."""
