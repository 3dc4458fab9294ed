"""HttpSource against a real server, whose log is the witness."""

import gzip
import os
from concurrent.futures import ThreadPoolExecutor
from unittest.mock import Mock

import certifi
import pytest

from gpucomp.errors import DataError
from gpucomp.transport import host, routes
from gpucomp.transport.source import Connections, open_source
from tests.transport.scripted import DATA


@pytest.fixture(autouse=True)
def published(site):
    (site / "a.gpz").write_bytes(DATA)
    return site / "a.gpz"


def assert_counted(source, log):
    assert source.requests == len(log)
    assert source.bytes_read == sum(entry.body_bytes for entry in log)


def test_ranges_share_one_connection(nginx, open_url, notices):
    server = nginx()
    source = open_url(f"{server.url}/a.gpz")
    for offset, length in [(0, 128), (4000, 1), (1, 4998), (4990, 500), (0, 10**15)]:
        assert source.read(offset, length) == DATA[offset : offset + length]
        assert source.size == len(DATA)
    log = server.take_log()
    assert [entry.status for entry in log] == [206] * 5
    assert len({entry.connection for entry in log}) == 1
    assert_counted(source, log)
    assert notices == []


def test_under_a_rate_limit_all_arrives_and_the_wire_is_counted(
    nginx, notices, monkeypatch, tmp_path
):
    shared = """
        limit_req_zone $server_port zone=slow:1m rate=100r/s;
        log_format wire '$request_length $bytes_sent';
        map $uri $is_ours { default 1; /end-of-log 0; }"""
    monkeypatch.setattr(host, "PAUSES", (0.01, 0.02, 0.04, 0.1, 0.2, 0.5, 1, 2, 4, 8))
    server = nginx(
        f"access_log {tmp_path}/wire wire if=$is_ours; access_log access.log counts;"
        "location = /latest { return 302 /a.gpz; } limit_req zone=slow burst=2 nodelay;",
        shared=shared,
    )

    def read(start):
        with open_source(f"{server.url}/latest", notices.append, pool) as source:
            parts = source.read_ranges([range(start, start + 9), range(4000, 4009)])
            assert parts == [DATA[start : start + 9], DATA[4000:4009]]
            return source.wire_bytes

    with Connections(8) as pool, ThreadPoolExecutor(8) as threads:
        counted = sum(threads.map(read, range(25)))
    assert_counted(pool, server.take_log())
    assert pool.wire_bytes == counted == sum(map(int, (tmp_path / "wire").read_text().split()))


def test_an_empty_range_sends_nothing(nginx, open_url):
    server = nginx()
    source = open_url(f"{server.url}/a.gpz")
    assert source.read(0, 0) == b""
    source.read(0, 1)
    assert source.read(10, 0) == source.read(len(DATA), 1) == source.read(10**9, 10) == b""
    assert len(server.take_log()) == 1


@pytest.mark.parametrize(("size", "offset"), [(0, 0), (1, 0), (127, 0), (50, 50), (50, 900)])
def test_a_first_read_that_passes_the_end(nginx, open_url, published, notices, size, offset):
    published.write_bytes(DATA[:size])
    source = open_url(f"{nginx().url}/a.gpz")
    assert source.read(offset, 128) == DATA[offset:size]
    assert (source.size, source.requests, notices) == (size, 1, [])


def test_offsets_past_32_bits(nginx, open_url, published):
    with published.open("wb") as sparse:
        sparse.seek(2**32 + 5)
        sparse.write(b"far")
    source = open_url(f"{nginx().url}/a.gpz")
    assert source.read(2**32 + 4, 100) == b"\0far"
    assert source.size == 2**32 + 8


def test_a_redirect_is_followed_once(nginx, open_url):
    server = nginx("location = /latest { return 302 /a.gpz; }")
    source = open_url(f"{server.url}/latest")
    assert source.read(0, 10) + source.read(10, 10) == DATA[:20]
    log = server.take_log()
    assert [entry.status for entry in log] == [302, 206, 206]
    assert len({entry.connection for entry in log}) == 1
    assert_counted(source, log)


def test_a_signed_query_arrives_unchanged(nginx, open_url):
    server = nginx()
    target = "/a.gpz?X-Amz-Credential=K%2F2020%2Fs3&b=a%20b+c&a=&X-Amz-Signature=x%2By%3D~"
    open_url(f"{server.url}{target}#fragment").read(0, 1)
    assert [entry.target for entry in server.take_log()] == [target]


def test_ranges_switched_off(nginx, open_url, notices):
    server = nginx("max_ranges 0;")
    source = open_url(f"{server.url}/a.gpz")
    for offset, length in [(0, 128), (4000, 2000), (6000, 1), (7, 0)]:
        assert source.read(offset, length) == DATA[offset : offset + length]
    assert (source.size, source.requests) == (len(DATA), 1)
    assert_counted(source, server.take_log())
    assert len(notices) == 1 and "ignores range requests" in notices[0]


def test_a_server_that_would_compress_is_asked_not_to(nginx, open_url, notices):
    source = open_url(f"{nginx('gzip on; gzip_types *;').url}/a.gpz")
    assert source.read(100, 50) == DATA[100:150]
    assert (source.bytes_read, notices) == (50, [])


@pytest.mark.parametrize("name", ["a.fna.gz", "a.GZ", "a.tgz", "a.vcf.gz.tbi"])
def test_a_gz_file_that_is_labelled_as_encoded_arrives_as_it_is(nginx, open_url, site, name):
    (site / name).write_bytes(packed := gzip.compress(DATA))
    server = nginx("add_header Content-Encoding gzip;")
    assert open_url(f"{server.url}/{name}?a=b").read(0, 10**6) == packed


def test_a_server_that_compresses_anyway(nginx, open_url, site):
    (site / "a.gpz.gz").write_bytes(gzip.compress(DATA))
    with pytest.raises(DataError, match="Content-Encoding"):
        open_url(f"{nginx('gzip_static always;').url}/a.gpz").read(0, 10)


@pytest.mark.parametrize("directives", ["", "etag off;"])
@pytest.mark.parametrize("size", [len(DATA), 200, 10])
def test_a_file_replaced_midway(nginx, open_url, published, directives, size):
    source = open_url(f"{nginx(directives).url}/a.gpz")
    source.read(0, 10)
    published.write_bytes(bytes(size))
    os.utime(published, (10**9, 10**9))
    with pytest.raises(DataError, match="changed on the server"):
        source.read(100, 10)


def test_a_missing_file_is_not_retried(nginx, open_url):
    server = nginx()
    with pytest.raises(DataError, match=r"/b\.gpz: the server answered 404 Not Found"):
        open_url(f"{server.url}/b.gpz").read(0, 10)
    assert len(server.take_log()) == 1


def test_a_connection_that_the_server_closes_is_reopened(nginx, open_url, notices):
    source = open_url(f"{nginx('keepalive_requests 2;').url}/a.gpz")
    assert b"".join(source.read(offset, 1000) for offset in range(0, 5000, 1000)) == DATA
    assert (source.requests, notices) == (5, [])


def test_basic_authentication(nginx, open_url, tmp_path):
    (tmp_path / "users").write_text("ann:{PLAIN}p@ss/word\n")
    server = nginx(f"auth_basic closed; auth_basic_user_file {tmp_path / 'users'};")
    url = f"{server.url}/a.gpz"
    assert open_url(url.replace("//", "//ann:p%40ss%2Fword@")).read(0, 10) == DATA[:10]
    with pytest.raises(DataError, match=r"401 Unauthorized\. Check the credentials"):
        open_url(url).read(0, 10)


@pytest.mark.parametrize("variable", ["SSL_CERT_FILE", "CURL_CA_BUNDLE"])
def test_https_checks_the_certificate(nginx, open_url, certificate, monkeypatch, variable):
    monkeypatch.delenv("SSL_CERT_FILE", raising=False)
    url = f"{nginx(certificate=certificate).url}/a.gpz"
    with pytest.raises(DataError, match="certificate verify failed"):
        open_url(url).read(0, 10)
    monkeypatch.setenv(variable, str(certificate))
    assert open_url(url).read(5, 10) == DATA[5:15]
    with pytest.raises(DataError, match="certificate is not valid for 'localhost'"):
        open_url(url.replace("127.0.0.1", "localhost")).read(0, 10)


def test_certificates_are_loaded_only_for_https(nginx, open_url, certificate, monkeypatch):
    trusting = Mock(return_value=str(certificate))
    monkeypatch.delenv("SSL_CERT_FILE", raising=False)
    monkeypatch.delenv("SSL_CERT_DIR", raising=False)
    secure = f"{nginx(certificate=certificate).url}/a.gpz"
    redirecting = f"{nginx(f'return 302 {secure};').url}/a.gpz"
    with pytest.raises(DataError, match="certificate verify failed"):
        open_url(redirecting).read(0, 10)

    routes.tls_context.cache_clear()
    monkeypatch.setattr(certifi, "where", trusting)
    assert open_url(f"{nginx().url}/a.gpz").read(5, 10) == DATA[5:15]
    assert not trusting.called
    source = open_url(redirecting)
    assert source.read(5, 10) + source.read(15, 10) == DATA[5:25]
    assert trusting.call_count == 1
    routes.tls_context.cache_clear()


def test_https_is_not_given_up(nginx, scripted, open_url, certificate, monkeypatch):
    monkeypatch.setenv("SSL_CERT_FILE", str(certificate))
    plain = scripted()
    secure = nginx(f"return 302 {plain.url};", certificate=certificate)
    with pytest.raises(DataError, match="from HTTPS to plain HTTP"):
        open_url(f"{secure.url}/a.gpz").read(0, 10)
    assert plain.targets == []
