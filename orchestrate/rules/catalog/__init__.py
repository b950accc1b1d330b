"""Edit, show and copy stored definitions."""
