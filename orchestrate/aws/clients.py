"""Creates the deployment's boto3 clients, with shared timeouts and retries."""

import os
from typing import Any

import boto3
from botocore.config import Config

# Three tries that each reach both timeouts take 27 seconds, pauses included. So the caller gets
# our error about an outage before API Gateway cuts the request off.
_CONFIG = Config(
    connect_timeout=2,
    read_timeout=6,
    retries={"mode": "standard", "total_max_attempts": 3},
    tcp_keepalive=True,
)


def client(service: str) -> Any:
    config = _CONFIG.merge(_s3_config()) if service == "s3" else _CONFIG
    return boto3.client(service, config=config)  # type: ignore[call-overload]


def _s3_config() -> Config:
    # By default boto3 presigns with Signature Version 2, which cannot sign the content length, and
    # for the global host, which redirects requests for a new bucket. A custom endpoint has no host
    # name per bucket, so it needs path-style URLs.
    custom_endpoint = "AWS_ENDPOINT_URL" in os.environ or "AWS_ENDPOINT_URL_S3" in os.environ
    return Config(
        signature_version="s3v4", s3={"addressing_style": "path" if custom_endpoint else "virtual"}
    )
