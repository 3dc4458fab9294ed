"""What to tell an HTTP server about who is asking. No message quotes a secret."""

import netrc
import os
import re
from base64 import b64encode

import httpx

from gpucomp.errors import UsageError

TOKEN = "GPUCOMP_TOKEN"
TOKEN_HOST = "GPUCOMP_TOKEN_HOST"


class Credentials:
    """Those for one URL: its own, or else the bearer token, or else its host's in .netrc."""

    def __init__(self, given: httpx.URL) -> None:
        self._given = given
        self.advice = "Check the credentials, and that a signed URL has not expired"
        """For when the server refuses."""
        self._token: str | None = None
        self._basic: str | None = None
        if given.userinfo:
            self._basic = _basic(given.username, given.password)
        else:
            self._token = self._from_environment()
            if self._token is None:
                self._basic = self._from_netrc()

    def headers_for(self, url: httpx.URL) -> dict[str, str]:
        """`url` is the given one, or where a redirect leads."""
        if self._token and _origin(url) == _origin(self._given):
            return {"Authorization": f"Bearer {self._token}"}
        if self._basic and _shares_password(self._given, url):
            return {"Authorization": f"Basic {self._basic}"}
        return {}

    def _from_environment(self) -> str | None:
        if not (token := os.getenv(TOKEN, "").strip()):
            return None
        if _origin(self._given) != _token_origin():
            self.advice = f"{TOKEN} was not sent: {TOKEN_HOST} does not name this server"
            return None
        if not re.fullmatch("[!-~]+", token):
            raise UsageError(f"{TOKEN} must be the token alone: printable ASCII, with no spaces")
        return token

    def _from_netrc(self) -> str | None:
        try:
            hosts = netrc.netrc(os.getenv("NETRC") or os.path.expanduser("~/.netrc")).hosts
        except FileNotFoundError:
            return None
        except (OSError, ValueError, netrc.NetrcParseError):
            # Not an error yet: most servers need no password.
            self.advice = "The .netrc file was not used: it is unreadable or malformed"
            return None
        for host, (login, _, password) in hosts.items():
            # The default entry would hand its password to every server.
            if host != "default" and host.lower() == self._given.host:
                return _basic(login, password or "")
        return None


def _basic(name: str, password: str) -> str:
    return b64encode(f"{name}:{password}".encode()).decode()


def _origin(url: httpx.URL) -> tuple[str, str, int | None]:
    """A scheme's default port reads as None."""
    return url.scheme, url.host, url.port


def _token_origin() -> tuple[str, str, int | None] | None:
    """A bare host means HTTPS, so a token travels in the clear only if http:// is spelt out."""
    if not (host := os.getenv(TOKEN_HOST, "").strip()):
        return None
    try:
        return _origin(httpx.URL(host if "://" in host else f"https://{host}"))
    except (httpx.InvalidURL, ValueError):
        raise UsageError(f"{TOKEN_HOST} must be a host, such as example.org:8443") from None


def _shares_password(given: httpx.URL, url: httpx.URL) -> bool:
    """The same origin, or its upgrade to HTTPS."""
    same_scheme = url.scheme == given.scheme or (url.scheme == "https" and url.port is None)
    return same_scheme and (url.host, url.port) == (given.host, given.port)
