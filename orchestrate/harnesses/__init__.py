"""The harnesses: the code that drives a model inside the container.

They are shipped with the runner, so no image has to include them. `table.py` lists them.
"""
