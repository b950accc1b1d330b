"""What a person asks for: cancel, approve, retry, edit definitions."""
