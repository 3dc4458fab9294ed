"""Serve a folder on loopback while a command runs. Unlike `http.server`, it answers ranges.

    python examples/serve.py site gpucomp mirror {url} -o genomes

It is for trying gpucomp out. Publish with a real web server.
"""

import os
import re
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer


class Server(ThreadingHTTPServer):
    request_queue_size = 64
    delay = 0.0
    """Seconds before each reply, to stand in for a distant server."""

    @property
    def url(self) -> str:
        return f"http://127.0.0.1:{self.server_port}/"


class Ranges(SimpleHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True
    server: Server

    def handle(self) -> None:
        with suppress(ConnectionError):
            super().handle()

    def do_GET(self) -> None:
        time.sleep(self.server.delay)
        path = self.translate_path(self.path)
        wanted = re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers.get("Range", ""))
        if not (wanted and os.path.isfile(path) and int(wanted[1]) < os.path.getsize(path)):
            super().do_GET()
            return
        with open(path, "rb") as file:
            status, first = os.fstat(file.fileno()), file.seek(int(wanted[1]))
            body = file.read(int(wanted[2]) + 1 - first)
        self.send_response(206)
        self.send_header("Content-Range", f"bytes {first}-{first + len(body) - 1}/{status.st_size}")
        self.send_header("Content-Length", str(len(body)))
        self.send_header("ETag", f'"{status.st_ino}-{status.st_ctime_ns}"')
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *arguments: object, **options: object) -> None:
        pass


@contextmanager
def serve(folder: str | os.PathLike[str], delay: float = 0) -> Iterator[Server]:
    with Server(("127.0.0.1", 0), partial(Ranges, directory=folder)) as server:
        server.delay = delay
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()


if __name__ == "__main__":
    if len(sys.argv) < 3:
        sys.exit(__doc__)
    with serve(sys.argv[1]) as running:
        command = [word.replace("{url}", running.url) for word in sys.argv[2:]]
        sys.exit(subprocess.call(command, env=os.environ | {"no_proxy": "127.0.0.1"}))
