"""Where a reply's headers and its body end, and whether its connection serves again."""

import pytest

from tests.transport.scripted import DATA, Reply

RANGE = b"Content-Range: bytes 0-4/5000\r\n"
HEAD = b"HTTP/1.1 206 Partial Content\r\n" + RANGE
CHUNKED = {"Content-Length": None, "Transfer-Encoding": "Chunked"}
IN_CHUNKS = HEAD + b"Transfer-Encoding: chunked\r\n\r\n"


@pytest.mark.parametrize(
    "raw",
    [
        b"HTTP/1.0 206\nContent-Range: bytes 0-4/5000\n\nabcde",
        b"HTTP/1.1 206 \r\nno colon\r\n" + b"A b: c\r\n" * 200 + RANGE + b"\r\nabcde",
        HEAD + b"Content-Length: " + b"0" * 5000 + b"5\r\n\r\nabcde",
        HEAD + b"Content-Length: five\r\n\r\nabcde",
        IN_CHUNKS + b"2;name=value\r\nab\r\n003 \r\ncde\r\n0\r\nTrailer: 1\r\n\r\n",
        IN_CHUNKS + b"5\r\nabcde\r\n0\r\n",
        HEAD + b"Content-Length: 1\r\n" + IN_CHUNKS[len(HEAD) :] + b"5\r\nabcde\r\n0\r\n\r\n",
    ],
    ids=range(7),
)
def test_a_body_is_found(scripted, open_url, notices, raw):
    source = open_url(scripted(Reply(raw=raw)).url)
    assert (source.read(0, 5), source.bytes_read, notices) == (b"abcde", 5, [])


@pytest.mark.parametrize(
    "raw",
    [
        HEAD,
        HEAD + b"A: b\r\n" * 300 + b"\r\nabcde",
        HEAD + b"A: " + b"b" * 100_000 + b"\r\n\r\nabcde",
        b"HTTP/1.1 2066 Partial\r\n" + RANGE + b"\r\nabcde",
        IN_CHUNKS,
        IN_CHUNKS + b"-5\r\nabcde\r\n0\r\n\r\n",
        IN_CHUNKS + b"abcde, with no size",
    ],
    ids=range(7),
)
def test_a_malformed_reply_is_asked_for_again(scripted, open_url, notices, raw):
    assert open_url(scripted(Reply(raw=raw)).url).read(0, 5) == DATA[:5]
    assert len(notices) == 1 and "malformed" in notices[0]


@pytest.mark.parametrize("rest", [b"", b"\r\n", b"x\r\n0\r\n\r\n"])
def test_a_whole_file_must_reach_its_last_chunk(scripted, open_url, rest):
    raw = b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n5\r\nabcde" + rest
    assert open_url(scripted(Reply(raw=raw)).url).read(0, 5) == DATA[:5]


@pytest.mark.parametrize(
    ("first", "connections"),
    [
        (Reply(headers=CHUNKED, body=b"5\r\n%b\r\n0\r\nA: b\r\n\r\n" % DATA[:5]), 1),
        (Reply(500, body=b""), 1),
        (Reply(headers={"Connection": "close"}), 2),
        (Reply(headers={"Content-Length": None}), 2),
    ],
)
def test_a_connection_serves_again_if_it_may(scripted, open_url, first, connections):
    server = scripted(first)
    source = open_url(server.url)
    assert source.read(0, 5) + source.read(5, 5) == DATA[:10]
    assert (len(server.connections), source.requests) == (connections, len(server.targets))
