"""Programs that are copied into a container and run alone. Each is one file."""
