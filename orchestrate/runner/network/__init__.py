"""The proxy that enforces an allow-list, and a command's way to it."""
