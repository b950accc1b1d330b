"""The blobs and transfers ports on one S3 bucket."""

from __future__ import annotations

import base64
import io
from typing import IO, TYPE_CHECKING, Any

from botocore.exceptions import ClientError

from orchestrate.aws.failures import calling, code_of
from orchestrate.errors import NotFound
from orchestrate.port_limits import check_blob_key
from orchestrate.ports import Upload, attachment

if TYPE_CHECKING:
    from botocore.response import StreamingBody
    from mypy_boto3_s3 import S3Client

URL_SECONDS = 15 * 60


class S3Blobs:
    """Stores blobs in an S3 bucket, and signs URLs for them.

    The role needs s3:ListBucket. Without it, S3 reports a missing key as forbidden.
    """

    def __init__(self, client: S3Client, bucket: str) -> None:
        self._client = client
        self._bucket = bucket

    def put(self, key: str, data: bytes) -> None:
        self.put_file(key, io.BytesIO(data))

    def put_file(self, key: str, file: IO[bytes]) -> None:
        check_blob_key(key)
        with calling(self._purpose("write", key)):
            self._client.put_object(Bucket=self._bucket, Key=key, Body=file)

    def open(self, key: str) -> IO[bytes]:
        check_blob_key(key)
        purpose = self._purpose("read", key)
        with calling(purpose):
            try:
                reply = self._client.get_object(Bucket=self._bucket, Key=key)
            except ClientError as error:
                if code_of(error) != "NoSuchKey":
                    raise
                raise NotFound(f"There is no blob {key!r}. Check the key.") from None
        return io.BufferedReader(_Download(reply["Body"], purpose))

    def size(self, key: str) -> int | None:
        check_blob_key(key)
        with calling(self._purpose("look up", key)):
            try:
                return self._client.head_object(Bucket=self._bucket, Key=key)["ContentLength"]
            except ClientError as error:
                if code_of(error) not in ("404", "NoSuchKey"):
                    raise
                return None

    def download(self, key: str, name: str | None = None) -> str:
        disposition = {"ResponseContentDisposition": attachment(name)} if name else {}
        return self._sign("get_object", key, **disposition)

    def upload(self, key: str, size: int, sha256: str) -> Upload:
        checksum = base64.b64encode(bytes.fromhex(sha256)).decode()
        # Both headers are signed, so the client must send them, and S3 checks the content.
        return Upload(
            self._sign("put_object", key, ContentLength=size, ChecksumSHA256=checksum),
            {"Content-Length": str(size), "x-amz-checksum-sha256": checksum},
        )

    def _sign(self, method: str, key: str, **signed_params: Any) -> str:
        check_blob_key(key)
        with calling(self._purpose("sign a URL for", key)):
            return self._client.generate_presigned_url(
                method, {"Bucket": self._bucket, "Key": key, **signed_params}, ExpiresIn=URL_SECONDS
            )

    def _purpose(self, verb: str, key: str) -> str:
        return f"{verb} the blob {key!r} in the bucket {self._bucket}"


class _Download(io.RawIOBase):
    """Wraps an S3 response body so that a failed read raises `Unavailable`, like a failed call."""

    def __init__(self, body: StreamingBody, purpose: str) -> None:
        self._body = body
        self._purpose = purpose

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        with calling(self._purpose):
            data = self._body.read(len(buffer))
        buffer[: len(data)] = data
        return len(data)

    def close(self) -> None:
        self._body.close()
        super().close()
