"""Which items of a scope start, wait or are skipped."""
