"""Slots, the queues for them, and containers that are reused."""
