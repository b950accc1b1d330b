"""Match, sign and deliver webhooks."""
