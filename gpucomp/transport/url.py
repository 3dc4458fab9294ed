"""HTTP URLs, taken apart once and sent as they were written."""

import re
from typing import NamedTuple
from urllib.parse import quote, unquote, urljoin, urlsplit

PORTS = {"http": 80, "https": 443}
_HOST = re.compile(r"([\w-]{1,63}\.)*[\w-]{1,63}\.?|[0-9a-f.]*:[0-9a-f:.]+(%\w+)?", re.ASCII)
_UNSENDABLE = re.compile("[\0-\x1f\x7f\ud800-\udfff]")
_KEPT = "!$%&'()*+,/:;=?@[\\]^|"


class Origin(NamedTuple):
    scheme: str
    host: str
    """In ASCII and lower case. An IPv6 address has no brackets."""
    port: int

    @property
    def address(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    @property
    def authority(self) -> str:
        return self.address.removesuffix(f":{PORTS.get(self.scheme)}")

    def __str__(self) -> str:
        return f"{self.scheme}://{self.authority}"


class Url(NamedTuple):
    origin: Origin
    target: str
    """The path and query, percent-encoded."""
    login: str = ""
    password: str | None = None

    def __str__(self) -> str:
        return f"{self.origin}{self.target}"

    @property
    def path(self) -> str:
        return self.target.partition("?")[0]

    def leading_to(self, location: str) -> "Url":
        """Where a Location header points. Its bytes arrive decoded as Latin-1."""
        return parse_url(urljoin(str(self), quote(location, _KEPT + "#", "latin-1")))


def parse_url(text: str, ports: dict[str, int] = PORTS) -> Url:
    """Raises ValueError for what cannot be connected to. `ports` has each scheme's default."""
    parts = urlsplit(text)
    host = parts.hostname or ""
    if not host.isascii():
        import idna

        host = idna.encode(host, uts46=True).decode()
    if parts.scheme not in ports or not _HOST.fullmatch(host) or _UNSENDABLE.search(text):
        raise ValueError
    path = parts.path or "/"
    if "/." in path:  # joining resolves the segments "." and ".."
        path = urljoin("http://host", f"/.{path}").removeprefix("http://host")
    return Url(
        Origin(parts.scheme, host, ports[parts.scheme] if parts.port is None else parts.port),
        quote(f"{path}?{parts.query}" if parts.query else path, _KEPT),
        unquote(parts.username or "", errors="surrogateescape"),
        parts.password and unquote(parts.password, errors="surrogateescape"),
    )
