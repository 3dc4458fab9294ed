"""Which proxy the environment names for a server, by curl's rules."""

import os
import re
from contextlib import suppress
from ipaddress import ip_address, ip_network

from gpucomp.transport.url import PORTS, Origin, Url, parse_url

_PORTS = PORTS | dict.fromkeys(("socks", "socks4", "socks4a", "socks5", "socks5h"), 1080)
_WITH_PORT = re.compile(r"(\[.*\]|[^:]*):(\d{1,5})", re.ASCII)


def proxy_for(origin: Origin) -> Url | None:
    """Raises ValueError if the proxy's address is malformed."""
    named = _setting(f"{origin.scheme}_proxy") or _setting("all_proxy")
    if not named or any(_covers(entry, origin) for entry in _exempt()):
        return None
    return parse_url(named if "://" in named else f"http://{named}", _PORTS)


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
