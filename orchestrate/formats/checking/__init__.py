"""Turn nodes into checked definitions."""
