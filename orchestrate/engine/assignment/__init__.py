"""Builds what an attempt is given: its command, prompt, secrets, snapshot and briefing."""
