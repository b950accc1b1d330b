"""The runner's calls to the engine: retries, reports and the log."""
