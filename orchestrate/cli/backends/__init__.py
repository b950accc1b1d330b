"""The backends that commands work on: the data folder on this machine, or a deployment."""

DEFAULT_PORT = 8470
