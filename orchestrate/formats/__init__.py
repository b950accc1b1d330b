"""Reads, validates and writes workflow files and posted definitions."""
