"""Start one command under a confinement, and watch it to its end."""
