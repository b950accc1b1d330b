"""Change a step's state: its outcomes, pauses, cancellation, verification and planning."""
