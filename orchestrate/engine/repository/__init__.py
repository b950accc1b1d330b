"""Works out where a run's work stands in git, from stored records alone. Nothing here runs git."""
