"""Simulated genomes that are long enough for starters and the pangenome, and a server that logs."""

import threading
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path

import gpucomp
from bench.simulate import fasta, lineage, random_bases
from examples import serve
from tests.library.family import put

LENGTH = 340_000
WHOLE = LENGTH // 4
"""About the bytes of one archive."""

compressed = cache(gpucomp.compress)


def draft(contigs):
    return fasta((f"contig{number}", bases) for number, bases in enumerate(contigs))


@cache
def species(seed, count):
    """Drafts by name. Each has mutations, new genes and contigs of its own."""
    family = lineage([("", random_bases(LENGTH, seed))], count, seed + 1000)
    return {f"{seed}/{number:02}.fa": draft(contigs) for number, contigs in enumerate(family)}


def put_archives(folder, genomes):
    put(folder, {f"{name}.gpz": compressed(text) for name, text in genomes.items()})


def publish(folder, genomes, **options):
    put_archives(folder, genomes)
    return gpucomp.index(folder, **options)


def starter_files(folder):
    return {path.name: path.read_bytes() for path in Path(folder).glob("gpucomp.packs/*.start")}


def fetched(mirrored):
    return {
        Path(each.output).relative_to(Path(each.output).parts[0]).as_posix(): each
        for each in mirrored.files
        if each.status == "ok"
    }


class _Logged(serve.Ranges):
    def parse_request(self):
        is_sound = super().parse_request()
        if is_sound and self.server.ranges != "many" and (asked := self.headers["Range"]):
            del self.headers["Range"]
            if self.server.ranges == "one":
                self.headers["Range"] = asked.split(",")[0]
        return is_sound

    def do_GET(self):
        self.server.paths.append(self.path[1:])
        self.server.before(self.path[1:])
        super().do_GET()


@contextmanager
def served(folder, ranges="many", before=lambda path: None):
    """It takes "many" ranges a request, "one" or "none", and keeps the `paths` that were got."""
    with serve.Server(("127.0.0.1", 0), partial(_Logged, directory=folder)) as server:
        server.paths, server.ranges, server.before = [], ranges, before
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()
