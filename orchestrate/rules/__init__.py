"""The engine's decisions, as pure functions. The time and random numbers are arguments."""
