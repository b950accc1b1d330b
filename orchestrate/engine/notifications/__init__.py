"""Outbound webhooks and the event bus."""
