"""Answer the calls of `orchestrate-agent`."""
