"""The work behind each command. `commands/` declares the options and calls these functions."""
