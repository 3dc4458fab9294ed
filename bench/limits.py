"""Many small reads from a server that limits its clients."""

import time
from concurrent.futures import ThreadPoolExecutor

from bench import nginx
from bench.harness import Bench, BenchError, Block, Target, table, targets
from gpucomp.progress import quiet
from gpucomp.transport.source import Connections, open_source

TITLE = "Servers that limit requests"
ORDER = 29
TOOLS = ("nginx",)
OWN_GENOMES = True

_THREADS = 16
_SECONDS = 30
_CONTENT = bytes(range(256)) * 16


def run(bench: Bench) -> list[Block]:
    (bench.scratch / "file").write_bytes(_CONTENT)
    rows, goals = [], []
    for rate in (3, 10):
        reads = rate * (2 if bench.quick else _SECONDS)
        with nginx.serve(
            bench.scratch,
            f"location = /file {{ limit_req zone=all burst={rate} nodelay; }}"
            "limit_req_log_level info;",
            shared=f"limit_req_zone $server_port zone=all:1m rate={rate}r/s;",
        ) as server:
            seconds = _read(f"{server.url}/file", reads)
            refused = len(server.take_log()) - reads
        rows.append([rate, reads, refused, reads / seconds])
        goals.append(
            Target(f"Time against a limit of {rate} a second", seconds * rate / reads, 1.3)
        )
    return [
        f"{_THREADS} threads read from nginx on loopback, whose `limit_req` allows a burst of one "
        "second's requests. Every read arrives. The figures are of one run.",
        table(["Allowed a second", "Reads", "Refusals", "Served a second"], rows),
        targets(*goals),
    ]


def _read(url: str, reads: int) -> float:
    def read(_: int) -> None:
        with open_source(url, quiet, connections) as source:
            if source.read(0, len(_CONTENT)) != _CONTENT:
                raise BenchError("a read gave other bytes")

    started = time.perf_counter()
    with Connections(_THREADS) as connections, ThreadPoolExecutor(_THREADS) as threads:
        list(threads.map(read, range(reads)))
    return time.perf_counter() - started
