"""The way to a server that the environment names: a proxy, by curl's rules, and whom to trust."""

import os
import re
import ssl
from contextlib import suppress
from functools import cache
from ipaddress import ip_address, ip_network
from typing import NamedTuple

from gpucomp.errors import UnreadableError
from gpucomp.transport.url import PORTS, Origin, Url, parse_url

_PORTS = PORTS | dict.fromkeys(("socks", "socks4", "socks4a", "socks5", "socks5h"), 1080)
_WITH_PORT = re.compile(r"(\[.*\]|[^:]*):(\d{1,5})", re.ASCII)


class Route(NamedTuple):
    """Requests with equal routes can share a connection."""

    origin: Origin
    proxy: Url | None
    trusted: tuple[str | None, str | None]
    """A file and a folder of certificates."""


def route_to(origin: Origin, certificates: tuple[str, str] | None = None) -> Route:
    """`certificates` is a setting that outranks the usual ones, and the file that it names."""
    proxy, named = None, _setting(f"{origin.scheme}_proxy") or _setting("all_proxy")
    if named and not any(_covers(entry, origin) for entry in _exempt()):
        try:
            proxy = parse_url(named if "://" in named else f"http://{named}", _PORTS)
        except ValueError:
            raise UnreadableError("the proxy settings in the environment are not usable") from None
    variable = next(filter(os.getenv, ["SSL_CERT_FILE", "CURL_CA_BUNDLE"]), "SSL_CERT_FILE")
    setting, file = certificates or (variable, os.getenv(variable))
    trusted = file or None, os.getenv("SSL_CERT_DIR") or None
    if origin.scheme == "https":
        try:
            tls_context(*trusted)
        except OSError:
            raise UnreadableError(f"the certificates named by {setting} cannot be loaded") from None
    return Route(origin, proxy, trusted)


@cache
def tls_context(file: str | None, folder: str | None) -> ssl.SSLContext:
    """Loading certificates takes longer than a small pull, so it is done once, and for HTTPS."""
    if not (file or folder):
        import certifi

        # The system's folder adds an institute's own authority, and is read only on demand.
        file, folder = certifi.where(), ssl.get_default_verify_paths().capath
        folder = folder or next(filter(os.path.isdir, ["/etc/ssl/certs"]), None)
    return ssl.create_default_context(cafile=file, capath=folder)


def _setting(name: str) -> str:
    return os.getenv(name, os.getenv(name.upper(), "")).strip()


def _exempt() -> list[str]:
    return (_setting("no_proxy") or _setting("NO_PROXY")).lower().replace(",", " ").split()


def _covers(entry: str, origin: Origin) -> bool:
    """An entry is *, a domain, an address or a network, with or without a scheme and a port."""
    scheme, _, entry = entry.rpartition("://")
    if scheme not in ("", "all", origin.scheme):
        return False
    if with_port := _WITH_PORT.fullmatch(entry):
        if int(with_port[2]) != origin.port:
            return False
        entry = with_port[1]
    if entry == "*":
        return True
    try:
        address = ip_address(origin.host)
    except ValueError:
        domain = entry.lstrip("*").strip(".")
        return f".{origin.host.rstrip('.')}".endswith(f".{domain}")
    with suppress(ValueError):
        return address in ip_network(re.sub(r"[][]", "", entry), strict=False)
    return False
