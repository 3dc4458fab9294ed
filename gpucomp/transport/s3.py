"""Random access to an object in S3.

obstore finds the credentials and the endpoint, and signs a URL for each request. The reading is
HttpSource's, so counts, retries, checks and shared connections are the same as over HTTP.
"""

import os
import re
from datetime import timedelta
from functools import lru_cache
from typing import TYPE_CHECKING, Any

from gpucomp.errors import UsageError
from gpucomp.files.naming import BUCKET, shown
from gpucomp.progress import Notify
from gpucomp.transport.channel import Reply
from gpucomp.transport.connections import Connections
from gpucomp.transport.http import HttpSource
from gpucomp.transport.url import Url, parse_url

if TYPE_CHECKING:
    from obstore.store import ClientConfig, RetryConfig, S3Store

_VALID_FOR = timedelta(minutes=15)  # as much as S3 lets clocks differ
_REGION = re.compile(r"[A-Za-z0-9_-]{1,40}")
_ENDPOINT = re.compile(r"[][A-Za-z0-9:/._~%-]+")
_PUBLIC = "AWS_SKIP_SIGNATURE=true for a public bucket"
_NO_CREDENTIALS = (
    f"found no AWS credentials.\nSet AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or {_PUBLIC}"
)
_BAD_SETTINGS = "the AWS_ variables in the environment are incomplete or malformed"
_ROLES: tuple[tuple[str, ...], ...] = (
    # Each with what it needs, in the order that obstore tries them.
    ("AWS_WEB_IDENTITY_TOKEN_FILE", "AWS_ROLE_ARN"),
    ("AWS_CONTAINER_CREDENTIALS_RELATIVE_URI",),
    ("AWS_CONTAINER_CREDENTIALS_FULL_URI", "AWS_CONTAINER_AUTHORIZATION_TOKEN_FILE"),
)

_regions: dict[str, str] = {}
"""Of the buckets that turned out not to be in the configured one."""


class S3Source(HttpSource):
    """s3://bucket/key. The key is taken as it is written, with no percent-decoding."""

    def __init__(
        self,
        source: str,
        notify: Notify,
        connections: Connections | None = None,
        revalidate: bool = False,
    ) -> None:
        self.name = shown(source)
        self._bucket, _, self._key = source[len("s3://") :].partition("/")
        if not BUCKET.fullmatch(self._bucket) or not self._key:
            raise self._misuse("give s3://BUCKET/KEY, with any credentials in the environment")
        if {"", ".", ".."} & set(self._key.split("/")) or re.search(
            "[\0-\x1f\x7f\ud800-\udfff]", self._key
        ):
            raise self._misuse(
                "a key must be UTF-8, with no control character and no empty, . or .. part"
            )
        self._unsigned = _is_on("AWS_SKIP_SIGNATURE")
        self._start(self._signed(), self.name, notify, connections, revalidate)
        self._host.takes_ranges = True
        self._host.limit_ranges(1)

    def _first_url(self) -> Url:
        self._location = self._signed()
        return self._location

    def _redirect(self, url: Url, reply: Reply) -> Url | None:
        region = reply.headers.get("x-amz-bucket-region", "")
        if (
            reply.status in (301, 400)
            and _REGION.fullmatch(region)
            and _regions.get(self._bucket) != region
        ):
            _regions[self._bucket] = region
            return self._signed()
        return super()._redirect(url, reply)

    def _credentials_for(self, url: Url) -> None:
        return None

    def _answer(self, reply: Reply) -> str:
        return ". ".join(filter(None, [super()._answer(reply), self._advice(reply.status)]))

    def _advice(self, status: int) -> str | None:
        if status == 404:
            return "There is no such bucket or key"
        if status not in (301, 400, 401, 403):
            return None
        if self._unsigned:
            return "Check the key, and that the bucket is public: AWS_SKIP_SIGNATURE is set"
        return f"Check the key, the AWS credentials and AWS_REGION, or set {_PUBLIC}"

    def _signed(self) -> Url:
        """obstore's messages are never passed on: they are long, and may quote a secret."""
        try:
            import obstore
        except ImportError:
            raise self._misuse("s3:// needs the s3 extra: pip install 'gpucomp[s3]'") from None
        self._require_credentials()
        settings = frozenset(item for item in os.environ.items() if item[0].startswith("AWS_"))
        try:
            store = _store(self._bucket, _regions.get(self._bucket), self._unsigned, settings)
        except Exception:
            raise self._misuse(_BAD_SETTINGS) from None
        try:
            signed = obstore.sign(store, "GET", self._key, _VALID_FOR)
        except Exception:
            if self._unsigned or os.getenv("AWS_ACCESS_KEY_ID"):
                raise self._misuse(_BAD_SETTINGS) from None
            raise self._error(_NO_CREDENTIALS) from None
        try:
            return parse_url(signed.partition("?")[0] if self._unsigned else signed)
        except ValueError:
            raise self._misuse(_BAD_SETTINGS) from None

    def _require_credentials(self) -> None:
        """obstore would ignore all that is refused here, and take the instance's role."""
        if self._unsigned or os.getenv("AWS_ACCESS_KEY_ID"):
            return
        if any(all(map(os.getenv, role)) for role in _ROLES):
            return
        for role in _ROLES:
            if os.getenv(role[0]):
                raise self._misuse(f"{role[0]} is set without {role[1]}")
        if os.getenv("AWS_PROFILE"):
            raise self._misuse(
                "AWS profiles are not read.\n"
                'Export the keys first: eval "$(aws configure export-credentials --format env)"'
            )
        if _is_on("AWS_EC2_METADATA_DISABLED"):
            raise self._error(_NO_CREDENTIALS)

    def _misuse(self, cause: str) -> UsageError:
        return UsageError(f"cannot read {self.name}: {cause}")


@lru_cache(maxsize=16)
def _store(bucket: str, region: str | None, unsigned: bool, settings: object) -> "S3Store":
    """A store keeps a role's credentials until they expire. `settings` only keys the cache."""
    import certifi
    from obstore.exceptions import GenericError
    from obstore.store import S3Store

    _check_settings()
    # An empty variable counts as unset, as it does for AWS's own tools, but not for obstore.
    config: dict[str, Any] = {
        "region": region
        or os.getenv("AWS_REGION")
        or os.getenv("AWS_DEFAULT_REGION")
        or "us-east-1"
    }
    if unsigned or not os.getenv("AWS_SKIP_SIGNATURE"):
        config["skip_signature"] = False
    if unsigned:  # only signing gives an object's URL, so sign with stand-ins and drop the query
        config |= {"access_key_id": "-", "secret_access_key": "-"}
    # These bound only the search for credentials, which off AWS has nobody to answer it.
    client: ClientConfig = {
        "connect_timeout": timedelta(seconds=1),
        "timeout": timedelta(seconds=5),
    }
    retries: RetryConfig = {"max_retries": 1, "retry_timeout": timedelta(seconds=3)}
    try:
        return S3Store(bucket, client_options=client, retry_config=retries, **config)
    except GenericError:
        # Even to sign, obstore insists on certificates, and a slim system has none.
        client["root_certificate"] = certifi.contents()
        return S3Store(bucket, client_options=client, retry_config=retries, **config)


def _check_settings() -> None:
    """Refuse with an exception what would make obstore panic."""
    for variable in ("AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL", "AWS_ENDPOINT"):
        if (endpoint := os.getenv(variable)) is not None:
            parse_url(endpoint)
            if not _ENDPOINT.fullmatch(endpoint):
                raise ValueError
    for variable in ("AWS_REGION", "AWS_DEFAULT_REGION"):
        if (region := os.getenv(variable)) and not _REGION.fullmatch(region):
            raise ValueError


def _is_on(variable: str) -> bool:
    return os.getenv(variable, "").lower() in ("1", "true", "on", "yes", "y")
