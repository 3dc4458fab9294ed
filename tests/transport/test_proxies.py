"""The proxy variables, read as curl reads them, and proxies of each kind on loopback."""

import select
import socket
import ssl
import threading
from contextlib import suppress
from socketserver import StreamRequestHandler, ThreadingTCPServer

import pytest

from gpucomp.errors import DataError
from gpucomp.transport.routes import route_to
from gpucomp.transport.url import parse_url
from tests.transport.scripted import DATA


@pytest.mark.parametrize(
    ("no_proxy", "host", "is_direct"),
    [
        ("localhost,[::1]", "localhost:8080", True),
        ("localhost,[::1]", "[::1]:8080", True),
        ("localhost,[::1]", "a.test", False),
        ("::1", "[0:0::1]", True),
        ("[::1]:81", "[::1]:81", True),
        ("fd00::/8", "[fd12::5]", True),
        ("10.0.0.0/8 , other", "10.1.2.3", True),
        ("10.0.0.0/8,::1,bad/99", "11.1.2.3", False),
        ("2.3", "10.1.2.3", False),
        ("A.test.", "b.a.test", True),
        (".a.test", "a.test.", True),
        ("*.a.test", "b.a.test", True),
        ("a.test,,.", "ba.test", False),
        ("a.test:81", "a.test:81", True),
        ("a.test:81", "a.test", False),
        ("*", "a.test", True),
    ],
)
@pytest.mark.parametrize("variable", ["no_proxy", "NO_PROXY"])
def test_no_proxy(monkeypatch, variable, no_proxy, host, is_direct):
    monkeypatch.setenv("ALL_PROXY", "proxy.test:3128")
    monkeypatch.setenv(variable, no_proxy)
    assert (route_to(parse_url(f"http://{host}/").origin).proxy is None) == is_direct


class Tunnel(StreamRequestHandler):
    """SOCKS 4, SOCKS 5 or CONNECT. It notes what it is told, and always goes to loopback."""

    def setup(self):
        if self.server.tls:
            self.request = self.server.tls.wrap_socket(self.request, server_side=True)
        super().setup()

    def handle(self):
        port = {4: self.socks4, 5: self.socks5}.get(self.rfile.read(1)[0], self.connect)()
        with suppress(OSError), socket.create_connection(("127.0.0.1", port)) as server:
            other = {server: self.request, self.request: server}
            while data := (ready := select.select(other, [], [])[0][0]).recv(1 << 16):
                other[ready].sendall(data)
        self.request.close()

    def socks4(self):
        request = self.rfile.read1()
        self.server.told += request
        self.wfile.write(b"\0\x5a" + bytes(6))
        return int.from_bytes(request[1:3])

    def socks5(self):
        has_password = 2 in self.rfile.read(self.rfile.read(1)[0])
        self.wfile.write(b"\5\2" if has_password else b"\5\0")
        if has_password:
            self.server.told += self.rfile.read1()
            self.wfile.write(b"\1\0")
        self.server.told += self.rfile.read1()
        self.wfile.write(b"\5\0\0\1" + bytes(6))
        return int.from_bytes(self.server.told[-2:])

    def connect(self):
        self.server.told += self.rfile.read1()
        self.wfile.write(b"HTTP/1.1 200 Connected\r\n\r\n")
        return int(self.server.told.split()[1].split(b":")[1])


@pytest.fixture
def tunnel(stack):
    server = stack.enter_context(ThreadingTCPServer(("127.0.0.1", 0), Tunnel))
    server.daemon_threads, server.tls, server.told = True, None, b""
    threading.Thread(target=server.serve_forever, args=[0.005], daemon=True).start()
    stack.callback(server.shutdown)
    return server


@pytest.mark.parametrize(
    ("proxy", "host", "told"),
    [
        ("socks4://", "127.0.0.1", b"\x7f\0\0\1"),
        ("socks4a://", "localhost", b"localhost\0"),
        ("socks5://", "127.0.0.1", b"\1\x7f\0\0\1"),
        ("socks5h://", "localhost", b"\3\x09localhost"),
        ("SOCKS5H://ann:p%40ss@", "localhost", b"\3ann\4p@ss"),
    ],
)
def test_socks(scripted, open_url, monkeypatch, tunnel, proxy, host, told):
    monkeypatch.setenv("all_proxy", f"{proxy}127.0.0.1:{tunnel.server_address[1]}")
    server = scripted()
    source = open_url(server.url.replace("127.0.0.1", host))
    assert source.read(0, 10) + source.read(10, 10) == DATA[:20]
    assert tunnel.told.count(told) == 1
    assert server.targets == ["/a.gpz"] * 2


@pytest.mark.parametrize(
    ("scheme", "told"), [("http", b"Basic YTpi"), ("https", b"Basic YTpi"), ("socks5", b"\1a\1b")]
)
def test_https_goes_through_a_tunnel(
    nginx, site, open_url, monkeypatch, tunnel, certificate, scheme, told
):
    (site / "a").write_bytes(DATA)
    if scheme == "https":
        tunnel.tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        tunnel.tls.load_cert_chain(certificate)
    monkeypatch.setenv("SSL_CERT_FILE", str(certificate))
    monkeypatch.setenv("https_proxy", f"{scheme}://a:b@127.0.0.1:{tunnel.server_address[1]}")
    server = nginx("if ($http_proxy_authorization) { return 400; }", certificate=certificate)
    source = open_url(f"{server.url}/a")
    assert source.read(0, 10) + source.read(10, 9000) == DATA
    assert tunnel.told.count(told) == 1


@pytest.mark.parametrize("scheme", ["http", "socks5h"])
def test_a_proxy_that_is_down(open_url, monkeypatch, scheme):
    with socket.socket() as closed, pytest.raises(DataError, match="connect to the proxy") as error:
        closed.bind(("127.0.0.1", 0))
        port = closed.getsockname()[1]
        monkeypatch.setenv("all_proxy", f"{scheme}://a:secret@127.0.0.1:{port}")
        open_url(f"http://127.0.0.1:{port}/a").read(0, 1)
    assert "secret" not in str(error.value)
