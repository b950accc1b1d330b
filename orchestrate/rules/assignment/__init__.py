"""Which agent, model, container and slot a step gets, and when."""
