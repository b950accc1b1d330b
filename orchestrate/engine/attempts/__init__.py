"""Launch one attempt, and answer its runner and its agent."""
