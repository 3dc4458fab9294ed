"""HttpSource against servers that misbehave: the right bytes or a clear error."""

import socket
import tempfile
import time
import traceback
from email.utils import formatdate
from types import SimpleNamespace

import pytest

from gpucomp import limits
from gpucomp.errors import DataError
from gpucomp.transport import channel, host, http
from gpucomp.transport.host import Host
from tests.transport.scripted import DATA, Reply, redirect

ATTEMPTS = len(host.FAULT_PAUSES) + 1
UNSIZED = {"Content-Length": None}
TRANSIENT = {
    **{str(status): Reply(status) for status in (408, 500, 502, 504)},
    "no reply": Reply(raw=b""),
    "not HTTP": Reply(raw=b"GET /a.gpz?key=secret\r\n\r\n"),
    "cut": Reply(cut=3),
    "cut, with no length": Reply(headers=UNSIZED, cut=3),
    "whole file, cut": Reply(200, cut=3000),
}


def claiming(content_range, body=None, status=206):
    return Reply(status, {"Content-Range": content_range}, body)


@pytest.mark.parametrize("fault", TRANSIENT)
def test_a_passing_fault_is_retried(scripted, open_url, notices, fault):
    source = open_url(scripted(*[TRANSIENT[fault]] * (ATTEMPTS - 1)).url)
    assert source.read(100, 50) == DATA[100:150]
    assert source.requests == ATTEMPTS
    assert ["retrying" in notice for notice in notices] == [True] * (ATTEMPTS - 1)


def test_a_second_reader_does_not_see_a_whole_file_half_arrived(scripted, open_url, monkeypatch):
    source, body, others = (
        open_url(scripted(Reply(), Reply(200)).url),
        http.HttpSource._receive_whole,
        [],
    )
    assert source.read(0, 10) == DATA[:10]

    def interrupted(*arguments):
        monkeypatch.setattr(http.HttpSource, "_receive_whole", body)
        others.append(source.read(100, 10))
        body(*arguments)

    monkeypatch.setattr(http.HttpSource, "_receive_whole", interrupted)
    assert source.read(50, 10) == DATA[50:60]
    assert others == [DATA[100:110]]


@pytest.mark.parametrize("fault", TRANSIENT)
def test_retries_end_and_quote_no_credentials(scripted, open_url, notices, fault):
    server = scripted(*[TRANSIENT[fault]] * 50)
    source = open_url(server.url.replace("//", "//ann:secret@") + "?key=secret#secret")
    with pytest.raises(DataError, match="after 4 retries") as caught:
        source.read(100, 50)
    assert len(server.targets) == ATTEMPTS
    assert source.name == server.url
    assert "secret" not in "".join([*traceback.format_exception(caught.value), *notices])


@pytest.mark.parametrize("stall", [Reply(raw=b"", stall=True), Reply(cut=3, stall=True)])
def test_a_timeout_is_retried(scripted, open_url, notices, monkeypatch, stall):
    monkeypatch.setattr(channel, "TIMEOUT_SECONDS", 0.3)
    assert open_url(scripted(stall).url).read(100, 50) == DATA[100:150]
    assert "silent for 0.3 s" in notices[0]


def test_a_cut_reply_is_resumed(scripted, open_url):
    server = scripted(Reply(cut=20), Reply(cut=5))
    source = open_url(server.url)
    assert source.read(100, 50) == DATA[100:150]
    assert server.ranges == ["100-149", "120-149", "125-149"]
    assert source.bytes_read == 50


def test_a_long_read_outlasts_many_cuts_while_it_advances(scripted, open_url):
    data = DATA * 1500
    server = scripted(*[Reply(cut=2**20)] * (ATTEMPTS + 1), data=data)
    assert open_url(server.url).read(0, len(data)) == data


def test_error_bodies_are_counted_and_keep_the_connection(scripted, open_url):
    server = scripted(Reply(503, body=bytes(70)))
    source = open_url(server.url)
    source.read(0, 10)
    assert (source.bytes_read, source.requests, len(server.connections)) == (80, 2, 1)


def test_a_huge_error_body_is_abandoned(scripted, open_url):
    source = open_url(scripted(Reply(503, body=bytes(10**7))).url)
    assert source.read(0, 10) == DATA[:10]
    assert source.bytes_read < 10**6


@pytest.mark.parametrize(
    ("value", "seconds"),
    [("7", 7), (formatdate(10**9 + 30, usegmt=True), 30), (formatdate(0), 0), ("soon", 0)],
)
def test_retry_after(scripted, open_url, monkeypatch, value, seconds):
    waits = []
    monkeypatch.setattr(host, "time", SimpleNamespace(**vars(time) | {"time": lambda: 10**9}))
    monkeypatch.setattr(Host, "refused", lambda _, turn, wait, **__: waits.append(max(0, wait)))
    monkeypatch.setattr(host.Retries, "prepare", lambda *_: None)
    open_url(scripted(Reply(429, {"Retry-After": value})).url).read(0, 10)
    assert waits == [pytest.approx(seconds, abs=0.01)]


def test_a_long_retry_after_is_reported_and_not_waited_for(scripted, open_url):
    with pytest.raises(DataError, match="Try again in 3,600 s"):
        open_url(scripted(Reply(503, {"Retry-After": "3600"})).url).read(0, 10)


@pytest.mark.parametrize(
    ("reply", "cause"),
    [
        (claiming(None), "Content-Range is missing"),
        (claiming("bytes 100-149/*"), "no file size"),
        (claiming("bytes */5000"), "invalid"),
        (claiming("lines 100-149/5000"), "invalid"),
        (claiming("bytes 149-100/5000"), "invalid"),
        (claiming("bytes 100-149/149"), "invalid"),
        (claiming(f"bytes 100-149/{'9' * 5000}"), "invalid"),
        (claiming("bytes 0-49/5000"), "sent bytes 0-49 when asked for 100-149"),
        (claiming("bytes 101-149/5000", DATA[101:150]), "sent bytes 101-149"),
        (claiming("bytes 100-150/5000", DATA[100:151]), "sent bytes 100-150"),
        (claiming(f"bytes 100-149/{2**60}"), "more than the limit"),
        (Reply(body=DATA), "Content-Length contradicts"),
        (Reply(headers=UNSIZED, body=DATA), "more than its Content-Range"),
        (Reply(headers={"Content-Encoding": "gzip"}), "Content-Encoding"),
        (Reply(200, {"Content-Encoding": "br"}), "Content-Encoding"),
        (Reply(200, {"Content-Length": 2**60}), "more than the limit"),
        (Reply(204, body=b""), "204 No Content"),
        (Reply(302), "302 Found"),
        (Reply(403), "signed URL has not expired"),
        (redirect("file:///a.gpz"), "not an HTTP URL"),
        (redirect("mailto:secret"), "not an HTTP URL"),
    ],
)
def test_a_wrong_reply_is_refused_at_once(scripted, open_url, reply, cause):
    source = open_url(scripted(reply).url)
    with pytest.raises(DataError, match=cause):
        source.read(100, 50)
    assert source.requests == 1


@pytest.mark.parametrize(
    ("reply", "ranges"),
    [
        (claiming("bytes 100-119/5000", DATA[100:120]), ["100-149", "120-149"]),
        (claiming("Bytes 100-149/5000"), ["100-149"]),
        (claiming("bytes 100-149/5000", DATA[100:150], status=200), ["100-149"]),
        (Reply(headers={"Content-Encoding": "identity"}), ["100-149"]),
        (Reply(headers=UNSIZED), ["100-149"]),
    ],
)
def test_an_odd_but_usable_reply(scripted, open_url, notices, reply, ranges):
    server = scripted(reply)
    assert open_url(server.url).read(100, 50) == DATA[100:150]
    assert (server.ranges, notices) == (ranges, [])


def test_ranges_are_clamped_once_the_size_is_known(scripted, open_url):
    server = scripted(claiming("bytes */5000", status=416))
    assert open_url(server.url).read(4000, 9000) == DATA[4000:]
    assert server.ranges == ["4000-12999", "4000-4999"]


def test_a_server_that_refuses_every_range(scripted, open_url):
    with pytest.raises(DataError, match="416"):
        open_url(scripted(*[claiming("bytes */5000", status=416)] * 50).url).read(0, 10)


@pytest.mark.parametrize("earlier", [0, 1])
@pytest.mark.parametrize(
    "whole", [Reply(200), Reply(200, UNSIZED), claiming("bytes 0-4999/5000", DATA)]
)
def test_one_full_reply_serves_every_read(scripted, open_url, notices, earlier, whole):
    source = open_url(scripted(*[Reply()] * earlier, whole).url)
    for offset in (100, 4990, 0):
        assert source.read(offset, 50) == DATA[offset : offset + 50]
    assert (source.size, source.requests, len(notices)) == (len(DATA), earlier + 1, 1)


def test_a_full_reply_of_unstated_length_stops_at_the_limit(scripted, open_url, monkeypatch):
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 10**5)
    source = open_url(scripted(Reply(200, UNSIZED, bytes(10**7))).url)
    with pytest.raises(DataError, match="more than the limit"):
        source.read(0, 10)
    assert source.bytes_read < 10**6


def test_a_large_full_reply_goes_to_disk(scripted, open_url, monkeypatch, tmp_path):
    monkeypatch.setattr(http, "_SPOOL_MEMORY_BYTES", 100)
    url = scripted(Reply(200), Reply(200)).url
    assert open_url(url).read(4000, 50) == DATA[4000:4050]
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "absent"))
    with pytest.raises(DataError, match="TMPDIR"):
        open_url(url).read(0, 10)


@pytest.mark.parametrize(
    "later",
    [
        Reply(headers={"ETag": '"two"'}),
        Reply(headers={"ETag": None, "Last-Modified": formatdate(2)}),
        Reply(200, {"ETag": '"two"'}),
        Reply(200, UNSIZED, DATA + b"more"),
        claiming("bytes 10-19/5001"),
        claiming("bytes */5", status=416),
    ],
)
@pytest.mark.parametrize("cut", [None, 10])
def test_a_change_between_replies(scripted, open_url, later, cut):
    source = open_url(scripted(Reply(headers={"Last-Modified": formatdate(1)}, cut=cut), later).url)
    with pytest.raises(DataError, match="changed on the server"):
        source.read(0, 20 if cut else 10)
        source.read(10, 10)


def test_the_same_etag_outweighs_another_date(scripted, open_url):
    first = Reply(headers={"Last-Modified": formatdate(1)})
    copy = Reply(headers={"ETag": 'W/"one"', "Last-Modified": formatdate(time.time())})
    source = open_url(scripted(first, copy).url)
    assert source.read(0, 10) + source.read(10, 10) == DATA[:20]


@pytest.mark.parametrize("status", [301, 302, 303, 307, 308])
def test_credentials_stay_with_their_origin(scripted, open_url, status):
    other = scripted()
    home = scripted(redirect("b.gpz", status), redirect(other.url, status))
    source = open_url(home.url.replace("//", "//ann:secret@") + "?key=secret")
    assert source.read(0, 10) + source.read(10, 10) == DATA[:20]
    assert home.targets == ["/a.gpz?key=secret", "/b.gpz"]
    assert [headers["Authorization"] for headers in home.headers] == ["Basic YW5uOnNlY3JldA=="] * 2
    assert other.targets == ["/a.gpz"] * 2
    assert [headers["Authorization"] for headers in other.headers] == [None] * 2


def test_an_expired_redirect_is_renewed(scripted, open_url):
    server = scripted(redirect("/old"), Reply(), Reply(403), redirect("/new"))
    source = open_url(server.url)
    assert b"".join(source.read(offset, 10) for offset in (0, 10, 20)) == DATA[:30]
    assert server.targets == ["/a.gpz", "/old", "/old", "/a.gpz", "/new", "/new"]


def test_a_redirect_loop(scripted, open_url):
    with pytest.raises(DataError, match="redirects more than 10 times"):
        open_url(scripted(*[redirect("/a.gpz")] * 50).url).read(0, 10)


def test_nobody_listening(open_url, notices):
    with socket.socket() as closed, pytest.raises(DataError, match=r"cannot connect .*refused"):
        closed.bind(("127.0.0.1", 0))
        open_url(f"http://127.0.0.1:{closed.getsockname()[1]}/a.gpz").read(0, 10)
    assert notices == []


def test_a_proxy_from_the_environment_is_used(scripted, open_url, monkeypatch):
    proxy, origin = scripted(), scripted()
    monkeypatch.setenv("http_proxy", proxy.url.removesuffix("/a.gpz"))
    assert open_url(origin.url).read(0, 10) == DATA[:10]
    assert (proxy.targets, origin.targets) == ([origin.url], [])


@pytest.mark.parametrize(
    ("variable", "cause"), [("https_proxy", "proxy settings"), ("SSL_CERT_FILE", "SSL_CERT_FILE")]
)
def test_a_broken_environment(scripted, open_url, monkeypatch, variable, cause):
    monkeypatch.setenv(variable, "nonsense://")
    with pytest.raises(DataError, match=cause):
        open_url(scripted().url.replace("http", "https"))


@pytest.mark.parametrize(
    "rest",
    [
        "",
        "/a.gpz",
        "127.0.0.1:secret/a",
        "ann:secret/word@127.0.0.1/a",
        "127.0.0.1:99999/a",
        "a..invalid/a",
        "127.0.0.1/\x1b[2J",
        "127.0.0.1/\udcff",
    ],
)
def test_a_malformed_url_is_refused_unquoted(open_url, rest):
    with pytest.raises(DataError, match="the URL is malformed") as caught:
        open_url(f"http://{rest}")
    assert "secret" not in str(caught.value)
