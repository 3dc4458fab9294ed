"""The index, and choosing references by it."""

import gzip
import os

import numpy as np
import pytest

import gpucomp
from bench.simulate import fasta, mutate, random_bases
from gpucomp.library import references
from gpucomp.library.choice import Catalogue
from gpucomp.library.index.entries import pack_sketch
from gpucomp.library.index.writing import encode
from gpucomp.library.survey import indexed_in
from tests.library.family import GENOMES, SPECIES, member, publish, put

SAMPLE = fasta([("sample", mutate(mutate(SPECIES["b"], 2), 9, 0.0001, 0))])


def test_every_form_of_a_genome_has_the_same_sketch(tmp_path):
    text = GENOMES["a/0.fa"]
    forms = {"a.fa": text, "a.fa.gz": gzip.compress(text.lower()), "a.gpz": gpucomp.compress(text)}
    forms["old.gpz"] = gpucomp.compress(text, format=1)
    others = {
        "notes.txt": b"Words.\n",
        "small.gpz": gpucomp.compress(text, distance=0),
        "empty": b"",
    }
    put(tmp_path, forms | others | {".hidden": text})
    assert gpucomp.index(tmp_path) == gpucomp.Indexed(files=7, genomes=4, read=7, errors=())
    entries = indexed_in(str(tmp_path))
    assert len({entries[name].sketch for name in forms}) == 1
    assert {name for name, entry in entries.items() if entry.is_archive} == {"a.gpz", "old.gpz"}
    assert entries["a.gpz"].digest == entries["a.fa"].digest != entries["a.fa.gz"].digest


def test_a_second_run_reads_only_what_changed(tmp_path):
    publish(tmp_path, GENOMES)
    written = (tmp_path / "gpucomp.index").stat()
    assert gpucomp.index(tmp_path).read == 0
    assert (tmp_path / "gpucomp.index").stat().st_ino == written.st_ino

    path = tmp_path / "a/0.fa.gpz"
    before, changed = path.stat(), GENOMES["a/0.fa"].replace(b"ACGT", b"ACGA", 1)
    path.write_bytes(gpucomp.compress(changed))
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
    (tmp_path / "b/0.fa.gpz").unlink()
    assert path.stat().st_size == before.st_size
    assert gpucomp.index(tmp_path) == gpucomp.Indexed(files=7, genomes=7, read=1, errors=())
    assert indexed_in(str(tmp_path))["a/0.fa.gpz"].digest.hex() in gpucomp.info(path).digest


def test_a_damaged_archive_is_left_out_and_named(run, folder):
    archive = gpucomp.compress(GENOMES["a/0.fa"])
    put(folder / "site", {"good.gpz": archive, "bad\x1b.gpz": archive[:-1] + b"?"})
    assert "bad\\x1b.gpz" in run("index", "site", code=1).stderr
    assert list(indexed_in(str(folder / "site"))) == ["good.gpz"]


def test_another_file_of_that_name_is_not_replaced(tmp_path):
    put(tmp_path, {"gpucomp.index": b"my own notes"})
    with pytest.raises(gpucomp.UsageError, match="not an index"):
        gpucomp.index(tmp_path)


def test_a_hidden_archive_is_named_and_other_hidden_files_are_not(tmp_path):
    archive, remarks = gpucomp.compress(GENOMES["a/0.fa"]), []
    put(tmp_path, {"a/.x.gpz": archive, ".old/b/y.gpz": archive, ".git/HEAD": b"", ".notes": b""})
    assert gpucomp.index(tmp_path, notify=remarks.append).files == 0
    assert [each.split(",")[0] for each in remarks] == [
        f"left out {tmp_path}/{name}" for name in (".old", "a/.x.gpz")
    ]


@pytest.fixture
def parsed(monkeypatch):
    """The references that were loaded to decode with."""
    names, read = [], references.ReferenceReader._parse
    monkeypatch.setattr(
        references.ReferenceReader,
        "_parse",
        lambda library, path: names.append(os.path.relpath(path)) or read(library, path),
    )
    return names


@pytest.fixture
def library(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    put("refs", GENOMES)
    gpucomp.index("refs")
    return tmp_path / "refs"


@pytest.mark.parametrize("state", ["fresh", "missing", "damaged", "stale"])
def test_a_pull_loads_only_the_nearest_and_says_which(library, parsed, state):
    if state == "missing":
        os.unlink("refs/gpucomp.index")
    elif state == "damaged":
        put("refs", {"gpucomp.index": (library / "gpucomp.index").read_bytes()[:-9]})
    elif state == "stale":
        os.rename("refs/b/2.fa", "refs/new.fa")
    best, remarks = "refs/new.fa" if state == "stale" else "refs/b/2.fa", []
    put(".", {"s.gpz": gpucomp.compress(SAMPLE)})
    chosen = gpucomp.pull("s.gpz", "out", "refs", notify=remarks.append)
    assert (parsed, remarks[-1]) == ([best], f"chose {best}")
    assert (library.parent / "out").read_bytes() == SAMPLE
    assert 0 < chosen.bytes_read - gpucomp.pull("s.gpz", "named", best).bytes_read <= 14 * 8


def test_a_small_archive_and_a_region_choose_too(library, parsed):
    assert gpucomp.decompress(gpucomp.compress(SAMPLE, distance="0.3%"), "refs") == SAMPLE
    assert (
        gpucomp.extract(gpucomp.compress(SAMPLE), "sample:1-9", ref="refs")[-10:-1] == SAMPLE[8:17]
    )
    assert [name[:7] for name in parsed] == ["refs/b/"] * 2


@pytest.mark.parametrize("options", [{}, {"format": 1}])
def test_misleading_seeds_and_names_never_lose_a_decode(library, options):
    archive = gpucomp.compress(SAMPLE, like=GENOMES["b/2.fa"], **options)
    # The index now says of each of the two files what is true of the other.
    entries = indexed_in("refs")
    first, second = entries["a/0.fa"], entries["b/2.fa"]
    entries |= {
        "a/0.fa": first._replace(sketch=second.sketch),
        "b/2.fa": second._replace(sketch=first.sketch),
    }
    put("refs", {"gpucomp.index": encode(list(entries.values()))})
    assert gpucomp.decompress(archive, "refs") == SAMPLE


def test_a_like_archive_tries_the_file_of_that_name_first(library, parsed):
    put("refs", {"mine.fa": member("b", 77)})
    archive = gpucomp.compress(SAMPLE, like="refs/mine.fa")
    parsed.clear()
    assert gpucomp.decompress(archive, "refs") == SAMPLE
    assert parsed == ["refs/mine.fa"]


def test_a_genome_of_two_parts_gets_a_reference_for_each(library, parsed):
    put(".", {"s.gpz": gpucomp.compress(fasta(SPECIES.items()))})
    pulled = gpucomp.pull("s.gpz", "out", "refs")
    assert sorted(name[:7] for name in parsed) == ["refs/a/", "refs/b/"]
    assert pulled.bytes_read < pulled.archive_size / 10


def test_an_unrelated_library_loads_nothing(library, parsed):
    put(".", {"s.gpz": gpucomp.compress(fasta([("other", random_bases(30_000, 3))]))})
    gpucomp.pull("s.gpz", "out", "refs")
    assert parsed == []


def test_the_nearest_is_found_among_thousands_that_share_most_seeds():
    rng = np.random.default_rng(4)
    common = rng.integers(0, 1 << 30, 14) << 8
    genomes = [common | rng.integers(1, 256, 14) * (rng.random(14) < 0.2) for _ in range(5000)]
    catalogue = Catalogue([*map(pack_sketch, genomes)])
    for number in range(0, 5000, 250):
        (chosen,) = catalogue.choose(genomes[number])
        assert np.array_equal(genomes[chosen], genomes[number])
