"""Finds and reads the state machine files."""

import json
from pathlib import Path
from typing import Any, get_args

import orchestrate
from orchestrate.errors import Refused
from orchestrate.ports import Machine


def load_machines() -> dict[str, dict[str, Any]]:
    package = Path(orchestrate.__file__).parent
    # A wheel carries the folder inside the package; a checkout has it beside the package.
    folder = package / "statemachines"
    if not folder.is_dir():
        folder = package.parent / "statemachines"
    return {name: _read(folder / f"{name}.asl.json") for name in get_args(Machine)}


def _read(path: Path) -> dict[str, Any]:
    try:
        definition: dict[str, Any] = json.loads(path.read_bytes())
    except (OSError, ValueError) as error:
        raise Refused(
            f"Cannot read the state machine {path}: {error}. "
            "Restore the file, or reinstall Orchestrate."
        ) from error
    return definition
