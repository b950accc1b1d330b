"""When a schedule fires, and what it does then."""
