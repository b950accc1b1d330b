"""Periodic duties: enforce deadlines, fire missed schedules and archive old runs."""
