"""Money, tokens and budgets."""
