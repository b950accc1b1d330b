"""The commands and their options.

Each command imports its handler only when it is called, so that `--help` stays quick.
"""
