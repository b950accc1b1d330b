"""Artifacts: the files that a step leaves behind, as stored and as shown."""

from pydantic import Field, field_validator

from orchestrate.model.records import Record
from orchestrate.wire.manifest import MAX_BYTES, PATH_BYTES, path_bytes


class Artifact(Record):
    """An entry of a manifest, as a runner writes it."""

    path: str = Field(max_length=3 * PATH_BYTES, pattern="^[!-~]+$")
    size: int = Field(ge=0, le=MAX_BYTES)
    sha256: str = Field(pattern="^[0-9a-f]{64}$")
    executable: bool

    @field_validator("path")
    @classmethod
    def _check_path(cls, path: str) -> str:
        path_bytes(path)
        return path


class ArtifactView(Record):
    """A file that a step left."""

    step: str
    task: str
    turn: int
    index: int | None
    attempt: int | None = None
    failed: bool = Field(default=False, description="Its attempt failed, or was rejected.")
    path: str
    encoded_path: str = Field(description="Percent-encoded, and exact for a name that is no UTF-8.")
    size: int
    sha256: str
    executable: bool
