"""Where runs are: the data folder or a deployment."""

DEFAULT_PORT = 8470
