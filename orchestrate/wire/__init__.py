"""Messages and parsers that the engine and the runner share. Standard library only, Python 3.9."""
