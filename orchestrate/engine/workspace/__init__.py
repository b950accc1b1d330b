"""A workspace's definitions, API keys, browser sessions and secrets."""
