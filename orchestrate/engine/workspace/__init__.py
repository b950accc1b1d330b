"""A tenant's definitions, keys and secrets."""
