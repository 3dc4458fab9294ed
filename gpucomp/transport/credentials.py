"""What to tell an HTTP server about who is asking. No message quotes a secret."""

import os
import re
from base64 import b64encode
from collections.abc import Iterator

from gpucomp.errors import UsageError
from gpucomp.transport.url import Origin, Url, parse_url

TOKEN = "GPUCOMP_TOKEN"
TOKEN_HOST = "GPUCOMP_TOKEN_HOST"

_NETRC_WORD = re.compile(r'"((?:\\.|[^"\\])*)"|(\S+)', re.ASCII)
_NETRC_ESCAPES = {"n": "\n", "r": "\r", "t": "\t"}


class Credentials:
    """Those for one URL: its own, or else the bearer token, or else its host's in .netrc."""

    def __init__(self, given: Url) -> None:
        self._origin = given.origin
        self.advice = "Check the credentials, and that a signed URL has not expired"
        """For when the server refuses."""
        self._token: str | None = None
        self._basic: str | None = None
        if given.password is not None:
            self._basic = basic(given.login, given.password)
        elif given.login:
            self._basic = self._from_netrc(given.login) or basic(given.login, "")
        else:
            self._token = self._from_environment()
            if self._token is None:
                self._basic = self._from_netrc()

    def headers_for(self, origin: Origin) -> dict[str, str]:
        """`origin` is the given one, or where a redirect leads."""
        if self._token and origin == self._origin:
            return {"Authorization": f"Bearer {self._token}"}
        if self._basic and _shares_password(self._origin, origin):
            return {"Authorization": self._basic}
        return {}

    def _from_environment(self) -> str | None:
        if not (token := os.getenv(TOKEN, "").strip()):
            return None
        if self._origin != _token_origin():
            self.advice = f"{TOKEN} was not sent: {TOKEN_HOST} does not name this server"
            return None
        if not re.fullmatch("[!-~]+", token):
            raise UsageError(f"{TOKEN} must be the token alone: printable ASCII, with no spaces")
        return token

    def _from_netrc(self, login: str = "") -> str | None:
        path = os.getenv("NETRC") or os.path.expanduser("~/.netrc")
        try:
            with open(path, encoding="utf-8-sig", errors="surrogateescape") as file:
                entries = _netrc_entries(file)
        except FileNotFoundError:
            return None
        except OSError:
            # Not an error yet: most servers need no password.
            self.advice = "The .netrc file was not used: it is unreadable"
            return None
        # The default entry, which has no machine, would hand its password to every server.
        for entry in entries:
            if entry.get("machine", "").lower() != self._origin.host:
                continue
            if not entry.keys() & {"login", "password"}:
                self.advice = "The .netrc file was not used: its entry for this host is malformed"
            elif login in ("", entry.get("login", login)):
                return basic(entry.get("login", login), entry.get("password", ""))
        return None


def basic(login: str, password: str) -> str:
    return "Basic " + b64encode(f"{login}:{password}".encode(errors="surrogateescape")).decode()


def _netrc_entries(lines: Iterator[str]) -> list[dict[str, str]]:
    """As lenient as curl. The netrc module refuses a whole file for one comment or unknown word."""
    entries: list[dict[str, str]] = [{}]
    awaited = None
    for line in lines:
        if line.lstrip().startswith("#"):
            continue
        for quoted, bare in _NETRC_WORD.findall(line):
            keyword = bare.lower()
            if awaited:
                entries[-1][awaited], awaited = bare or _unescaped(quoted), None
            elif keyword.startswith("#"):
                break
            elif keyword == "macdef":
                next((body for body in lines if not body.strip()), None)  # a blank line ends it
                break
            else:
                if keyword in ("machine", "default"):
                    entries.append({})
                if keyword in ("machine", "login", "password", "account"):
                    awaited = keyword
    return entries


def _unescaped(quoted: str) -> str:
    return re.sub(r"\\(.)", lambda escape: _NETRC_ESCAPES.get(escape[1], escape[1]), quoted)


def _token_origin() -> Origin | None:
    """A bare host means HTTPS, so a token travels in the clear only if http:// is spelt out."""
    if not (host := os.getenv(TOKEN_HOST, "").strip()):
        return None
    try:
        return parse_url(host if "://" in host else f"https://{host}").origin
    except ValueError:
        raise UsageError(f"{TOKEN_HOST} must be a host, such as example.org:8443") from None


def _shares_password(given: Origin, origin: Origin) -> bool:
    """The same origin, or its upgrade to HTTPS."""
    is_upgrade = given == ("http", origin.host, 80) and origin == ("https", given.host, 443)
    return origin == given or is_upgrade
