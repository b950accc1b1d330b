"""Schedules, events and inbound webhooks that start runs."""
