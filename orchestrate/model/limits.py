"""Limits on sizes and counts. Orchestrate refuses anything above them."""

MIB = 1024 * 1024

FILE_BYTES = 4 * MIB
FILES_BYTES = 256 * MIB
CATALOG_BYTES = 128 * MIB  # of one kind of definition in one workspace
ITEMS = 10_000
NESTING = 100
SUBAGENT_DEPTH = 5
RETRIES = 100
SUBAGENTS = 1000
SLOTS = 1000
STEPS = 100_000
PROMPT_BYTES = MIB
SECRET_BYTES = 64 * 1024
RESULT_BYTES = 16 * MIB
# Lambda takes 6 MB, and a body may double or treble when it is escaped into the event.
REQUEST_BYTES = 2 * MIB
UPLOADED_JSON_BYTES = 32 * MIB
