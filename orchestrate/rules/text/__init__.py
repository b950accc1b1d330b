"""Users' text: expressions, placeholders, results, and suggestions for mistyped names."""
