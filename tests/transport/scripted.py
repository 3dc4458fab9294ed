"""A loopback HTTP server that misbehaves on cue."""

import random
import threading
from contextlib import suppress
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

DATA = random.Random(0).randbytes(5000)


@dataclass
class Reply:
    """How one reply departs from the correct one. A header set to None is left out."""

    status: int = 206
    headers: dict = field(default_factory=dict)
    body: bytes | None = None
    cut: int | None = None  # hang up after this much of the body
    stall: bool = False  # and keep the client waiting first
    raw: bytes | None = None  # sent in place of any HTTP


def redirect(location, status=302):
    return Reply(status, {"Location": location}, b"moved")


def multipart(*spans, data=DATA):
    parts = [
        b"--edge\r\nContent-Range: bytes %d-%d/%d\r\n\r\n%b\r\n"
        % (start, min(stop, len(data)) - 1, len(data), data[start:stop])
        for start, stop in spans
        if start < len(data)
    ]
    return b"".join(parts) + b"--edge--\r\n"


class ScriptedServer(ThreadingHTTPServer):
    """Gives the replies of its script in turn, and correct ones after that."""

    def __init__(self, script, data=DATA):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.script = list(script)
        self.data = data
        self.url = f"http://127.0.0.1:{self.server_port}/a.gpz"
        self.probes = 0
        self.targets = []
        self.headers = []
        self.connections = set()
        threading.Thread(target=self.serve_forever, args=[0.005], daemon=True).start()

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    @property
    def ranges(self):
        return [headers["Range"].removeprefix("bytes=") for headers in self.headers]


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def handle(self):
        with suppress(ConnectionError):  # the client hangs up on a reply that it refuses
            super().handle()

    def do_GET(self):
        server = self.server
        server.targets.append(self.path)
        server.headers.append(self.headers)
        server.connections.add(self.client_address)
        reply = server.script.pop(0) if server.script else Reply()
        if reply.raw is None:
            self._send(reply)
        else:
            self.wfile.write(reply.raw)
            self.close_connection = True
        if reply.stall:
            self.rfile.read()

    def do_HEAD(self):
        self.server.probes += 1
        self.send_response_only(501)
        self.send_header("Content-Length", 0)
        self.end_headers()

    def _send(self, reply):
        data, headers = self.server.data, {"ETag": '"one"'}
        body = data if reply.status == 200 else b"refused"
        if reply.status == 206 and "," in self.headers["Range"]:
            pairs = (each.split("-") for each in self.headers["Range"][6:].split(","))
            body = multipart(*[(int(first), int(last) + 1) for first, last in pairs], data=data)
            headers["Content-Type"] = "multipart/byteranges; boundary=edge"
        elif reply.status == 206:
            first, last = map(int, self.headers["Range"][6:].split("-"))
            body = data[first : last + 1]
            headers["Content-Range"] = f"bytes {first}-{first + len(body) - 1}/{len(data)}"
        body = body if reply.body is None else reply.body
        headers |= {"Content-Length": len(body)} | reply.headers
        self.send_response_only(reply.status)
        for name, value in headers.items():
            if value is not None:
                self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body[: reply.cut])
        is_delimited = headers["Content-Length"] is not None or "Transfer-Encoding" in headers
        self.close_connection = reply.cut is not None or not is_delimited
