"""Confine the agent when the runner shares its container."""
