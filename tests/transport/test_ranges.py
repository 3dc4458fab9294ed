"""Several ranges at once, from every kind of source and server."""

import io
import random
import threading

import pytest

from examples import serve
from gpucomp.errors import DataError
from gpucomp.transport.channel import Channel
from gpucomp.transport.local import PipeSource
from gpucomp.transport.source import Connections, open_source
from tests.transport.scripted import DATA, Reply, multipart

LARGE = random.Random(1).randbytes(300_000)
THREE = [range(100, 150), range(1000, 1050), range(3000, 3050)]
ASKED = "100-149,1000-1049,3000-3049"
PARTS = multipart((100, 150), (1000, 1050), (3000, 3050))


def of(data, ranges):
    return [data[each.start : each.stop] for each in ranges]


def single(start, stop, data=DATA):
    stated = f"bytes {start}-{stop - 1}/{len(data)}"
    return Reply(206, {"Content-Type": None, "Content-Range": stated}, data[start:stop])


def awkward_lists():
    """In no order, overlapping, empty, and past the end."""
    chance = random.Random(2)
    yield [range(400_000, 400_010), range(500_000, 500_010)]
    yield [range(500_000, 500_010), range(5, 9), range(299_990, 10**15)]
    for count in (0, 1, 2, 5, 80):
        starts = [chance.randrange(310_000) for _ in range(count)]
        yield [range(start, start + chance.choice([0, 1, 70, 5000])) for start in starts]


@pytest.mark.parametrize("kind", ["bytes", "pipe", "serve.py", "", "0", "1", "2", "4"])
def test_any_list_may_be_the_first_read(kind, site, stack, nginx, notices):
    (site / "a").write_bytes(LARGE)
    where = LARGE
    if kind == "serve.py":
        where = stack.enter_context(serve.serve(site)).url + "a"
    elif kind not in ("bytes", "pipe"):
        where = nginx(kind and f"max_ranges {kind};").url + "/a"
    for ranges in awkward_lists():
        with Connections(4) as pool, open_source(where, notices.append, pool) as source:
            if kind == "pipe":
                source = PipeSource(io.BytesIO(LARGE), "pipe")
                stack.callback(source.close)
            assert source.read_ranges(ranges) == of(LARGE, ranges)
    assert bool(notices) == (kind in ("0", "serve.py"))  # which sends all if no range is inside


@pytest.mark.parametrize(("most", "requests"), [(100, 1 + 2), (4, 2 + 4), (1, 2 + 12)])
def test_the_counts_are_nginxs_and_no_file_is_sent_to_learn_its_limit(
    nginx, site, notices, most, requests
):
    (site / "a").write_bytes(LARGE)
    server = nginx(f"max_ranges {most};")
    ranges = [range(start, start + 100) for start in range(0, 300_000, 50_000)]
    with Connections(3) as pool:
        for _ in range(2):
            with open_source(f"{server.url}/a", notices.append, pool) as source:
                assert source.read_ranges(ranges) == of(LARGE, ranges)
    log = server.take_log()
    assert pool.requests == len(log) == requests
    assert pool.bytes_read == sum(entry.body_bytes for entry in log) < 3000
    assert source.link.takes_many_ranges == (most > 1)
    assert 250 < source.link.request_bytes < 500 and 0 < source.link.round_trip < 30


def test_gaps_cheaper_than_a_part_or_a_request_are_filled(scripted, open_url):
    server = scripted()
    source = open_url(server.url)
    ranges = [range(0, 10), range(60, 70), range(200, 210), range(3000, 3010)]
    assert source.read_ranges(ranges) == of(DATA, ranges)
    server.script.append(Reply(400))
    assert source.read_ranges(ranges) == source.read_ranges(ranges) == of(DATA, ranges)
    assert server.ranges[0] == "0-69,200-209,3000-3009"
    assert sorted(server.ranges[-2:]) == ["0-209", "3000-3009"]


def test_single_ranges_are_in_flight_together(scripted, open_url, monkeypatch):
    server = scripted(Reply(headers={"x-amz-request-id": "1"}))
    source = open_url(server.url)
    source.read(0, 1)
    together, send = threading.Barrier(3, timeout=20), server.RequestHandlerClass._send
    monkeypatch.setattr(
        server.RequestHandlerClass, "_send", lambda *both: (together.wait(), send(*both))
    )
    assert source.read_ranges(THREE) == of(DATA, THREE)
    assert (server.probes, source.requests) == (0, 4)


def test_single_ranges_that_a_server_holds_do_not_keep_the_process(scripted, open_url, monkeypatch):
    source = open_url(scripted(Reply(headers={"x-amz-request-id": "1"})).url)
    source.read(0, 1)
    ask, askers = Channel.ask, []
    monkeypatch.setattr(
        Channel, "ask", lambda *given: askers.append(threading.current_thread()) or ask(*given)
    )
    assert source.read_ranges(THREE) == of(DATA, THREE)
    assert [thread.daemon for thread in askers] == [True] * 3


@pytest.mark.parametrize(
    ("reply", "later"),
    [
        (Reply(body=multipart((3000, 3050), (100, 150), (1000, 1050))), []),
        (Reply(body=multipart((100, 1050), (3000, 3050))), []),
        (Reply(body=b"preamble\r\n" + PARTS + b"epilogue"), []),
        (Reply(headers={"Content-Type": 'Multipart/Byteranges; a=b; Boundary="edge"'}), []),
        (Reply(headers={"Content-Length": None}), []),
        (
            Reply(
                headers={"Content-Length": None, "Transfer-Encoding": "chunked"},
                body=b"".join(b"1\r\n%c\r\n" % byte for byte in PARTS) + b"0\r\n\r\n",
            ),
            [],
        ),
        (single(100, 3050), []),
        (Reply(200), []),
        (single(100, 150), ["1000-1049", "3000-3049"]),
        (Reply(body=multipart((100, 150), (1000, 1050))), ["3000-3049"]),
        (Reply(body=multipart((100, 120), (1000, 1050), (3000, 3050))), ["120-149"]),
        (Reply(cut=PARTS.index(DATA[1020:1050])), ["1020-1049,3000-3049"]),
        (Reply(416), ["0-0", ASKED]),
        (Reply(403), ["100-149", "1000-1049", "3000-3049"]),
    ],
)
def test_servers_answer_in_many_ways(scripted, open_url, reply, later):
    server = scripted(reply)
    assert open_url(server.url).read_ranges(THREE) == of(DATA, THREE)
    assert (server.ranges[0], sorted(server.ranges[1:])) == (ASKED, sorted(later))


@pytest.mark.parametrize("unwanted", [Reply(200), single(100, 299_050, LARGE)])
def test_a_reply_of_far_too_much_is_dropped_and_not_risked_again(scripted, open_url, unwanted):
    server, ranges = scripted(unwanted, data=LARGE), [range(100, 150), range(299_000, 299_050)]
    for _ in range(2):
        source = open_url(server.url)
        assert source.read_ranges(ranges) == of(LARGE, ranges)
        assert source.wire_bytes < 20_000
    assert sum("," in each for each in server.ranges) == server.probes == 1


def test_a_forbidden_or_empty_file_says_nothing_of_its_host(nginx, site, open_url):
    (site / "empty").touch()
    url = nginx("location = /closed { return 403; }").url
    with pytest.raises(DataError, match="403"):
        open_url(f"{url}/closed").read_ranges(THREE)
    source = open_url(f"{url}/empty")
    assert source.read_ranges(THREE) == [b""] * 3
    assert source.link.takes_many_ranges


def test_a_host_that_redirects_every_file_is_probed_once(nginx, scripted, open_url):
    store = scripted()
    url = nginx(f"return 302 {store.url};").url
    for name in "abc":
        assert open_url(f"{url}/{name}").read_ranges(THREE) == of(DATA, THREE)
    assert (store.probes, store.ranges) == (1, [ASKED] * 3)


def test_a_reply_of_several_ranges_may_be_cut_anywhere(scripted, open_url):
    server = scripted()
    for cut in range(len(PARTS)):
        server.script.append(Reply(cut=cut))
        assert open_url(server.url).read_ranges(THREE) == of(DATA, THREE)


def test_a_part_may_hold_the_boundary(scripted, open_url):
    data = b"\r\n--edge--\r\n" * 400
    assert open_url(scripted(data=data).url).read_ranges(THREE) == of(data, THREE)


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        (PARTS.replace(b"100-149", b"100-148"), "malformed"),
        (PARTS.replace(b"100-149", b"100-150"), "malformed"),
        (PARTS.replace(b"Content-Range", b"Content-Rung"), "malformed"),
        (PARTS.replace(b"edge--", b"other--"), "malformed"),
        (b"\r\n" * 100 + PARTS, "malformed"),
        (PARTS.replace(b"1049/5000", b"1049/5001"), "changed on the server"),
        (multipart((100, 150), (100, 150)), "sent bytes 100-149 when asked"),
        (multipart((101, 150)), "sent bytes 101-149 when asked"),
    ],
)
def test_a_wrong_multipart_reply_is_refused(scripted, open_url, body, cause):
    with pytest.raises(DataError, match=cause):
        open_url(scripted(Reply(body=body)).url).read_ranges(THREE)


@pytest.mark.parametrize("revalidate", [False, True])
def test_a_request_says_no_more_than_it_must(scripted, notices, revalidate):
    server = scripted()
    with open_source(server.url, notices.append, revalidate=revalidate) as source:
        source.read(0, 1)
    assert set(server.headers[0]) - {"Cache-Control"} == {"Host", "User-Agent", "Range"}
    assert server.headers[0]["Cache-Control"] == ("no-cache" if revalidate else None)
