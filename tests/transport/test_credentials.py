"""Who is sent a .netrc password or a bearer token."""

import pytest

from gpucomp import DataError, UsageError
from gpucomp.transport.credentials import Credentials
from gpucomp.transport.url import parse_url
from tests.transport.scripted import Reply, redirect

ENTRY = "machine 127.0.0.1 login a password b\n"


def sent(server):
    return [headers["Authorization"] for headers in server.headers]


@pytest.fixture
def token(monkeypatch):
    def set_for(host, value="secret\n"):
        monkeypatch.setenv("GPUCOMP_TOKEN", value)
        monkeypatch.setenv("GPUCOMP_TOKEN_HOST", host)

    return set_for


@pytest.mark.parametrize(
    ("entries", "userinfo", "header"),
    [
        (ENTRY, "", "Basic YTpi"),
        (f"machine x login y password z\n\n# it's a comment\n{ENTRY}", "", "Basic YTpi"),
        ("MACHINE 127.0.0.1\r\n\tport 80 login a # old\r\n#\r\n password\r\nb", "", "Basic YTpi"),
        (f"macdef init\nmachine 127.0.0.1 login c password d\n\n{ENTRY}", "", "Basic YTpi"),
        (f"{ENTRY}machine 127.0.0.1 login c password d\ndefault login e", "", "Basic YTpi"),
        (f"{ENTRY}machine 127.0.0.1 password d login c", "c@", "Basic Yzpk"),
        ('machine 127.0.0.1 login "a" password "b \\"#"', "", "Basic YTpiICIj"),
        ("machine 127.0.0.1 login a password b\\#", "", "Basic YTpiXCM="),
        (ENTRY, "c:d@", "Basic Yzpk"),
        ("machine other login a password b\ndefault login a password b\n", "", None),
    ],
)
def test_netrc(scripted, open_url, tmp_path, entries, userinfo, header):
    (tmp_path / "netrc").write_text(entries)
    other = scripted()
    server = scripted(redirect(other.url))
    open_url(server.url.replace("//", f"//{userinfo}")).read(0, 1)
    assert (sent(server), sent(other)) == ([header], [None])


def test_a_malformed_netrc_matters_only_to_a_server_that_refuses(scripted, open_url, tmp_path):
    (tmp_path / "netrc").write_text("machine 127.0.0.1 secret")
    source = open_url(scripted(Reply(), Reply(401)).url)
    source.read(0, 1)
    with pytest.raises(DataError, match="netrc file was not used") as refusal:
        source.read(1, 1)
    assert "secret" not in str(refusal.value)


def test_a_token_outranks_netrc_and_stays_with_its_origin(scripted, open_url, token, tmp_path):
    (tmp_path / "netrc").write_text(ENTRY)
    other = scripted()
    server = scripted(redirect("/b.gpz"), redirect(other.url))
    token(f"http://127.0.0.1:{server.server_port}")
    open_url(server.url).read(0, 1)
    assert (sent(server), sent(other)) == (["Bearer secret"] * 2, [None])


def test_another_server_cannot_redirect_to_the_token(scripted, open_url, token):
    server = scripted(Reply(401))
    token(server.url)
    with pytest.raises(DataError, match="GPUCOMP_TOKEN was not sent"):
        open_url(scripted(redirect(server.url)).url).read(0, 1)
    assert sent(server) == [None]


@pytest.mark.parametrize(
    ("host", "url", "is_sent"),
    [
        ("Host.test", "https://host.test/a", True),
        ("host.test:443", "https://host.test/a", True),
        ("host.test", "http://host.test/a", False),
        ("host.test", "https://host.test:8443/a", False),
        ("host.test", "https://sub.host.test/a", False),
        ("", "https://host.test/a", False),
    ],
)
def test_naming_the_host(token, host, url, is_sent):
    token(host)
    assert bool(Credentials(parse_url(url)).headers_for(parse_url(url).origin)) == is_sent


def test_a_malformed_token_is_not_quoted(token):
    token("host.test", "secret\nline")
    with pytest.raises(UsageError, match="GPUCOMP_TOKEN") as refusal:
        Credentials(parse_url("https://host.test/a"))
    assert "secret" not in str(refusal.value)
