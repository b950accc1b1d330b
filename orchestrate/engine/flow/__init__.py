"""Move a run's flow on: create the next steps, open and close groups, and end the run."""
