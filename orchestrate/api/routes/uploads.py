"""Uploads: content too large for a request goes straight to the blobs, by a signed URL."""

from typing import Annotated, Any, TypeVar

from pydantic import Field

from orchestrate.api.callers import User
from orchestrate.api.routing import Body, Routes, why_not_json
from orchestrate.errors import Refused
from orchestrate.model import jsontext, limits
from orchestrate.model.access import Role
from orchestrate.model.replies import UploadReply
from orchestrate.store.uploads import Uploads
from orchestrate.wire.checkouts import SOURCE_BYTES

routes = Routes("uploads")

Shape = TypeVar("Shape", dict[str, Any], list[dict[str, Any]])
Digest = Annotated[str, Field(pattern="^[0-9a-f]{64}$")]


class NewUpload(Body):
    sha256: Digest
    size: int = Field(ge=0, le=SOURCE_BYTES)


@routes.add("POST", "/uploads", Role.OPERATOR)
def create_upload(user: User, body: NewUpload) -> UploadReply:
    """Get a URL to upload an archive of files, a git bundle, a workflow or an input to.

    Content is named by its digest, so this is safe to repeat.
    """
    uploads = user.uploads
    if uploads.has(body.sha256):
        return UploadReply(url=None, headers={})
    upload = user.transfers.upload(uploads.key_of(body.sha256), body.size, body.sha256)
    return UploadReply(url=upload.url, headers=dict(upload.headers))


def posted_or_uploaded(
    name: str, posted: Shape | None, digest: str | None, uploads: Uploads, shape: type[Shape]
) -> Shape | None:
    """Return a field's JSON from the request, or from the upload that `digest` names."""
    if digest is None:
        return posted
    if posted is not None:
        raise Refused(f"The request has both '{name}' and '{name}_upload'. Send one.")
    try:
        value = jsontext.loads(uploads.read(digest, limits.UPLOADED_JSON_BYTES))
    except ValueError as error:
        raise Refused(f"'{name}_upload' is not JSON: {why_not_json(error)} Upload JSON.") from None
    if not isinstance(value, shape):
        noun = "object" if shape is dict else "array"
        raise Refused(f"'{name}_upload' is not a JSON {noun}. Upload one.")
    return value
