"""Printing, and signals."""
