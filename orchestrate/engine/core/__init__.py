"""What every part of the engine uses: services, the loaded run, leases and task tokens."""
