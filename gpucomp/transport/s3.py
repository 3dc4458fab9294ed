"""An object in S3, as a remote file.

botocore, on which the AWS tools are built, finds the credentials and the endpoint, and signs a URL.
It is read as any other, so counts, retries and shared connections are the same as over HTTP.
"""

import os
import re
import threading
import time
from functools import cache, lru_cache
from typing import Any

from gpucomp.errors import DataError, GpucompError, UsageError, printable
from gpucomp.files.naming import BUCKET, shown
from gpucomp.transport.channel import Reply
from gpucomp.transport.remote import RemoteFile
from gpucomp.transport.url import Url, parse_url

_VALID_SECONDS = 900  # as much as S3 lets clocks differ
_RENEWED_SECONDS = 60
_WORD = re.compile(r"[\w.-]{1,64}", re.ASCII)
_UNSIGNED = "AWS_SKIP_SIGNATURE"
_PUBLIC = f"{_UNSIGNED}=true for a public bucket"
_BAD_SETTINGS = "the AWS_ variables or the profile have a malformed endpoint, region or option"

_regions: dict[str, str] = {}
"""Of the buckets that turned out not to be in the configured one."""
_starting = threading.Lock()


class S3Object(RemoteFile):
    """s3://bucket/key. The key is taken as it is written, with no percent-decoding."""

    takes_one_range = True

    def __init__(self, source: str) -> None:
        self.name = shown(source)
        self._bucket, _, self._key = source[len("s3://") :].partition("/")
        if not BUCKET.fullmatch(self._bucket) or not self._key:
            raise self._error("give s3://BUCKET/KEY, with any credentials in the environment")
        if {"", ".", ".."} & set(self._key.split("/")) or re.search(
            "[\0-\x1f\x7f\ud800-\udfff]", self._key
        ):
            raise self._error(
                "a key must be UTF-8, with no control character and no empty, . or .. part"
            )
        self._unsigned = _is_on(_UNSIGNED)
        super().__init__(self.name, self._signed())

    def url(self) -> Url:
        if time.monotonic() - self._signed_at > _RENEWED_SECONDS:
            self._url = self._signed()
        return self._url

    def redirect(self, url: Url, reply: Reply) -> Url | None:
        if reply.status in (301, 307, 400):
            region = reply.headers.get("x-amz-bucket-region") or _element(reply, "Region")
            if _WORD.fullmatch(region) and f"%2F{region}%2F" not in url.target:
                _regions[self._bucket] = region
                self._url = self._signed()
                if self._url != url:
                    return self._url
        return super().redirect(url, reply)

    def refusal(self, reply: Reply) -> str:
        cause = super().refusal(reply)
        if code := _element(reply, "Code"):  # the message beside it may quote the signature
            cause += f" ({code})"
        if reply.status == 404:
            return f"{cause}. There is no such bucket or key."
        if code == "InvalidObjectState":
            return f"{cause}. The object is archived, and must be restored first."
        if reply.status not in (301, 400, 401, 403):
            return cause
        if self._unsigned:
            return f"{cause}. Check the key, and that the bucket is public: {_UNSIGNED} is set."
        return f"{cause}. Check the key, the AWS credentials and AWS_REGION, or set {_PUBLIC}."

    def _signed(self) -> Url:
        settings = frozenset(
            item for item in os.environ.items() if item[0].startswith(("AWS_", "HOME"))
        )
        try:
            with _starting:
                client, bundle = _client(_regions.get(self._bucket), self._unsigned, settings)
            self.certificates = ("AWS_CA_BUNDLE or the profile", bundle) if bundle else None
            signed = client.generate_presigned_url(
                "get_object", {"Bucket": self._bucket, "Key": self._key}, _VALID_SECONDS
            )
            self._signed_at = time.monotonic()
            return parse_url(signed)
        except ImportError:
            raise self._error("s3:// needs the s3 extra: pip install 'gpucomp[s3]'") from None
        except Exception as error:
            raise self._explained(error) from None

    def _explained(self, error: Exception) -> GpucompError:
        from botocore import exceptions as aws

        words = printable(" ".join(str(error).split())[:300].rstrip("."))
        if isinstance(error, aws.NoCredentialsError):
            keys = "AWS_PROFILE, or AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY"
            return self._error(f"found no AWS credentials.\nSet {keys}, or {_PUBLIC}.", DataError)
        misuses = aws.ProfileNotFound, aws.ConfigParseError, aws.PartialCredentialsError
        if isinstance(error, (*misuses, aws.InvalidConfigError)):
            return self._error(words)
        if isinstance(error, aws.BotoCoreError | aws.ClientError | OSError) and not isinstance(
            error, ValueError | aws.EndpointProviderError
        ):
            return self._error(f"the AWS credentials could not be got ({words}).", DataError)
        return self._error(_BAD_SETTINGS)  # an endpoint that is quoted may hold a password

    def _error(self, cause: str, kind: type[GpucompError] = UsageError) -> GpucompError:
        return kind(f"cannot read {self.name}: {cause}")


@lru_cache(maxsize=16)
def _client(region: str | None, unsigned: bool, settings: object) -> tuple[Any, str | None]:
    """Also the file of certificates that it trusts. `settings` only keys the cache.

    A client renews a role's credentials before they expire.
    """
    from botocore import UNSIGNED
    from botocore.config import Config
    from botocore.configprovider import ConstantProvider
    from botocore.session import Session

    session = Session()
    session.register_component("data_loader", _models())
    if not (os.getenv("AWS_PROFILE") or os.getenv("AWS_DEFAULT_PROFILE")):  # empty means unset
        session.get_component("config_store").set_config_provider("profile", ConstantProvider(None))
    if os.getenv("AWS_CA_BUNDLE") == "":
        bundle = ConstantProvider(session.get_scoped_config().get("ca_bundle"))
        session.get_component("config_store").set_config_provider("ca_bundle", bundle)
    # The AWS command reads AWS_REGION, but botocore by itself does not.
    home = os.getenv("AWS_REGION") or os.getenv("AWS_DEFAULT_REGION")
    home = home or session.get_scoped_config().get("region") or "us-east-1"
    session.set_config_variable("region", home)
    if metadata := os.getenv("AWS_METADATA_ENDPOINT"):
        session.set_config_variable("ec2_metadata_service_endpoint", metadata)
    if _is_on("AWS_EC2_METADATA_DISABLED"):
        session.get_component("credential_provider").remove("iam-role")
    is_named = os.getenv("AWS_ENDPOINT_URL_S3") or os.getenv("AWS_ENDPOINT_URL")
    client = session.create_client(
        "s3",
        region or home,
        endpoint_url=None if is_named else os.getenv("AWS_ENDPOINT") or None,
        config=Config(signature_version=UNSIGNED if unsigned else "s3v4"),
    )
    if re.search(r"\s", client.meta.endpoint_url):
        raise ValueError
    # A signed URL would name the global endpoint, which does not reach the newer regions.
    client.meta.events.register(
        "before-parameter-build.s3.GetObject",
        lambda context, **_: context.update(use_global_endpoint=False),
    )
    return client, session.get_config_variable("ca_bundle")


@cache
def _models() -> object:
    """Reading botocore's description of S3 is most of the time that a client takes to make."""
    from botocore.loaders import create_loader

    return create_loader()


def _element(reply: Reply, name: str) -> str:
    """A one-word field of the XML that explains an error."""
    found = re.search(f"<{name}>({_WORD.pattern})</", reply.discard().decode("latin-1"), re.ASCII)
    return found[1] if found else ""


def _is_on(variable: str) -> bool:
    return os.getenv(variable, "").lower() in ("1", "true", "on", "yes", "y")
