"""Start a run and follow it to its end."""
