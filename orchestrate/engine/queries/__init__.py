"""Read-only views of runs."""
