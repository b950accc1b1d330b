"""A step's changes of state."""
