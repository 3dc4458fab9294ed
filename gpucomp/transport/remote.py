"""Where a remote file is, who asks for it, and what its server's refusals mean."""

from gpucomp.errors import DataError, UnreadableError, printable
from gpucomp.transport.channel import Reply
from gpucomp.transport.credentials import Credentials
from gpucomp.transport.url import Url, parse_url

_REDIRECTS = (301, 302, 303, 307, 308)


class RemoteFile:
    """No message quotes its query or a reply, since either may hold a password or a signature."""

    takes_one_range = False
    """Whether that is known without asking the server."""
    certificates: tuple[str, str] | None = None
    """A setting that outranks the usual ones, and the file that it names."""

    def __init__(self, name: str, url: Url, credentials: Credentials | None = None) -> None:
        self.name, self._url, self.credentials = name, url, credentials

    def url(self) -> Url:
        return self._url

    def redirect(self, url: Url, reply: Reply) -> Url | None:
        """Where to ask next, if the reply from `url` says to."""
        if reply.status not in _REDIRECTS or "location" not in reply.headers:
            return None
        try:
            target = url.leading_to(reply.headers["location"])
        except ValueError:
            raise UnreadableError("it redirects to something that is not an HTTP URL") from None
        if (url.origin.scheme, target.origin.scheme) == ("https", "http"):
            raise UnreadableError("it redirects from HTTPS to plain HTTP")
        return target

    def refusal(self, reply: Reply) -> str:
        """Words for an unwanted reply, whose body is then done with."""
        from http.client import responses

        reply.discard()
        cause = f"the server answered {reply.status} {responses.get(reply.status, '')}".rstrip()
        if self.credentials and reply.status in (401, 403):
            return f"{cause}. {self.credentials.advice}."
        return cause


def web_file(source: str) -> RemoteFile:
    try:
        url = parse_url(source)
    except ValueError:
        raise DataError(
            "the URL is malformed. Check its host and port, and percent-encode any password."
        ) from None
    name = printable(f"{url.origin}{url.path}")
    return RemoteFile(name, Url(url.origin, url.target), Credentials(url))
