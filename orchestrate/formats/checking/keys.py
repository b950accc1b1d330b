"""The keys of a workflow file, and the fields that hold nested definitions."""

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from orchestrate.model.kinds import KINDS, Kind

# The kinds of definition, by the top-level key that lists them.
LISTS = {kind.plural: kind for kind in KINDS if kind.in_files}

# The other top-level keys.
SETTINGS = (
    "name",
    "start",
    "input",
    "files",
    "retry",
    "approval",
    "budget",
    "sensitive",
    "repository",
)

# A stored workflow's own keys, which `get` prints and a workflow file does not have.
STORED_ONLY = ("id", "includes")

# Definitions within a definition, by the field that holds them.
PARTS = {
    "retry": Kind("retry", "definitions.Retry"),
    "schedule": Kind("schedule", "definitions.Timing"),
    "escalation": Kind("escalation", "definitions.DeclaredEscalation"),
    "message_retry": Kind("retry", "definitions.Retry"),
    "verify": Kind("verify", "definitions.Verification"),
    "approval": Kind("approval", "definitions.Approval"),
    "budget": Kind("budget", "definitions.Budget"),
    "plan": Kind("plan", "definitions.Planning"),
    "repository": Kind("repository", "definitions.Repository"),
    "setup": Kind("setup", "definitions.Setup"),
    "publish": Kind("publish", "definitions.Publish"),
    "resources": Kind("resources", "definitions.Resources"),
    "requirements": Kind("requirements", "definitions.Requirements"),
}

# The parts that may be written as one word, and the field that the word is for.
SHORT_PARTS = {
    "approval": "when",
    "plan": "autonomy",
    "repository": "url",
    "setup": "command",
    "publish": "branch",
}


def fields_by_key(model: type[BaseModel]) -> dict[str, FieldInfo]:
    """Return the model's fields by their key in a file, which is the alias if any (as `from`)."""
    return {field.alias or name: field for name, field in model.model_fields.items()}
