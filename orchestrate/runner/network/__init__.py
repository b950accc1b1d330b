"""The proxy that enforces an allow-list, and the routing of commands through it."""
