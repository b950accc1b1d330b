"""The runner, which supervises the agent. Standard library only, Python 3.9 or later."""
