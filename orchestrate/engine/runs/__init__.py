"""Create a run, and recover one."""
