"""Expressions, placeholders, results and near misses in users' text."""
