"""What an attempt is given."""
