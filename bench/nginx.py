"""A private nginx on loopback, for benchmarks and tests."""

import os
import shutil
import socket
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from bench.harness import BenchError

# Debian keeps it in /usr/sbin, which is not on a user's PATH.
PROGRAM = shutil.which("nginx", path=os.pathsep.join([*os.get_exec_path(), "/usr/sbin"]))

_LAST_REQUEST = "/end-of-log"
_CONFIGURATION = """
daemon off;
master_process off;
pid nginx.pid;
events {{ worker_connections 1024; }}
http {{
    {shared}
    log_format counts '$connection $status $body_bytes_sent $request_uri';
    access_log access.log counts;
    client_body_temp_path temp; proxy_temp_path temp; fastcgi_temp_path temp;
    uwsgi_temp_path temp; scgi_temp_path temp;
    server {{
        listen 127.0.0.1:{port} {tls};
        root "{root}";
        log_not_found off;
        {directives}
    }}
}}
"""


class Logged(NamedTuple):
    connection: int
    status: int
    body_bytes: int
    target: str


@dataclass(frozen=True)
class Nginx:
    url: str
    _port: int
    _log: Path

    def take_log(self) -> list[Logged]:
        """The requests served since the last call."""
        # nginx logs a request after replying, but in order: when it has hung up on this one,
        # the earlier ones are in the log.
        with socket.create_connection(("127.0.0.1", self._port)) as connection:
            connection.sendall(f"GET {_LAST_REQUEST} HTTP/1.0\r\n\r\n".encode())
            while connection.recv(4096):
                pass
        lines = [line.split() for line in self._log.read_text().splitlines()]
        self._log.write_text("")
        return [
            Logged(int(number), int(status), int(size), target)
            for number, status, size, target in lines
            if target != _LAST_REQUEST
        ]


@contextmanager
def serve(
    root: Path, directives: str = "", certificate: Path | None = None, shared: str = ""
) -> Iterator[Nginx]:
    """Serve a folder; over HTTPS if given a PEM file with a certificate and its key.

    `directives` go in the server block, and `shared` in the http block.
    """
    if PROGRAM is None:
        raise BenchError("nginx is not installed")
    if certificate:
        directives += f'ssl_certificate "{certificate}"; ssl_certificate_key "{certificate}";'
    with tempfile.TemporaryDirectory() as name, socket.socket() as reservation:
        # A bound socket that does not listen keeps the port from others, but not from nginx.
        reservation.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        reservation.bind(("127.0.0.1", 0))
        home, port = Path(name), reservation.getsockname()[1]
        (home / "nginx.conf").write_text(
            _CONFIGURATION.format(
                port=port,
                tls="ssl" if certificate else "",
                root=root,
                directives=directives,
                shared=shared,
            )
        )
        with subprocess.Popen([PROGRAM, "-p", home, "-c", "nginx.conf", "-e", "stderr"]) as process:
            try:
                while not (home / "nginx.pid").exists():  # written once it listens
                    if process.poll() is not None:
                        raise BenchError("nginx did not start")
                    time.sleep(0.01)
                scheme = "https" if certificate else "http"
                yield Nginx(f"{scheme}://127.0.0.1:{port}", port, home / "access.log")
            finally:
                process.kill()
