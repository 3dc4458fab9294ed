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
        if (body := self._send_ranges_head()) is None:
            super().do_GET()
        else:
            self.wfile.write(body)

    def do_HEAD(self) -> None:
        time.sleep(self.server.delay)
        if self._send_ranges_head() is None:
            super().do_HEAD()

    def _send_ranges_head(self) -> bytes | None:
        """Gives the body that is to follow, or None if no range of a file was asked for."""
        path = self.translate_path(self.path)
        if not os.path.isfile(path):
            return None
        parts = []
        with open(path, "rb") as file:
            status = os.fstat(file.fileno())
            for first, last in re.findall(r"(\d+)-(\d+)", self.headers.get("Range", "")):
                start, stop = int(first), min(int(last) + 1, status.st_size)
                if start < stop:
                    file.seek(start)
                    stated = f"bytes {start}-{stop - 1}/{status.st_size}"
                    parts.append((stated, file.read(stop - start)))
        if not parts:
            return None
        self.send_response(206)
        if len(parts) == 1:
            stated, body = parts[0]
            self.send_header("Content-Range", stated)
        else:
            boundary = os.urandom(10).hex()
            self.send_header("Content-Type", f"multipart/byteranges; boundary={boundary}")
            body = b"".join(
                f"--{boundary}\r\nContent-Range: {stated}\r\n\r\n".encode() + data + b"\r\n"
                for stated, data in parts
            )
            body += f"--{boundary}--\r\n".encode()
        self.send_header("Content-Length", str(len(body)))
        self.send_header("ETag", f'"{status.st_ino}-{status.st_ctime_ns}"')
        self.end_headers()
        return body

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
