"""Reports, counts and statuses, derived from what is stored."""
