"""Cookies, on which sign-in redirects rely. The jar is slow to load, so it waits for the first."""

from types import SimpleNamespace
from typing import TYPE_CHECKING, Any, cast

if TYPE_CHECKING:
    from http.cookiejar import CookieJar

_MOST_COOKIES = 50  # of one reply


class Cookies:
    _jar: "CookieJar | None" = None

    def keep(self, url: str, fields: list[tuple[str, str]]) -> None:
        if cookies := [value for name, value in fields if name == "set-cookie"]:
            from email.message import Message
            from http.cookiejar import CookieJar
            from urllib.request import Request

            headers = Message()
            for cookie in cookies[:_MOST_COOKIES]:
                headers["Set-Cookie"] = cookie
            if self._jar is None:
                self._jar = CookieJar()
            reply = cast(Any, SimpleNamespace(info=lambda: headers))
            self._jar.extract_cookies(reply, Request(url))

    def headers_for(self, url: str) -> dict[str, str]:
        if self._jar is None:
            return {}
        from urllib.request import Request

        self._jar.add_cookie_header(request := Request(url))
        return dict(request.unredirected_hdrs)
