"""A file of many records, brought up to date from its old copy."""

import gzip
import io
import os
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gpucomp
from bench.growing import yesterdays
from bench.simulate import family_tree, fasta, random_bases, soft_masked, substitute
from gpucomp import DataError
from gpucomp.archive.container import Fingerprint
from gpucomp.archive.scheme import Runtime
from gpucomp.library.index.entries import Entry
from gpucomp.mirroring.publisher import sidecars
from gpucomp.mirroring.updates import fetching, records, sidecar
from gpucomp.progress import silent
from gpucomp.transport.source import FileSource


@cache
def viruses():
    members = dict(family_tree(600, 3_000, 0.002, 1))
    return [fasta([(f"virus/{n * 7919 % 1000}/{n}", members[n])]) for n in range(600)]


def publish(site, text):
    site.mkdir(exist_ok=True)
    gpucomp.compress_file(text, site / "all.fa.gpz", force=True)
    gpucomp.index(site)
    return list(site.glob("*/*.updates"))


def update(site, copy, old):
    copy.mkdir(exist_ok=True)
    (copy / "all.fa").write_bytes(old)
    mirrored = gpucomp.mirror(site, copy, force=True)
    assert [each.status for each in mirrored.files] == ["ok"]
    return (copy / "all.fa").read_bytes(), mirrored


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    publish(folder := tmp_path_factory.mktemp("site"), b"".join(viruses()))
    return folder


def test_the_cost_follows_the_change(site, tmp_path):
    whole = (site / "all.fa.gpz").stat().st_size
    shares = {"one renamed": 0.05, "all renamed": 0.4, "25% appended": 0.6}
    for number, (change, old) in enumerate(yesterdays(viruses())):
        restored, mirrored = update(site, tmp_path / str(number), b"".join(old))
        assert restored == b"".join(viruses())
        assert mirrored.bytes_read < shares.get(change, 0.3) * whole, change
        assert mirrored.requests <= 10


@pytest.mark.parametrize("options", [{}, {"archives": True}])
def test_a_mirror_follows_a_site_and_may_miss_days(tmp_path, options):
    site, copy = tmp_path / "site", tmp_path / "copy"
    publish(site, b"".join(viruses()[:280]))
    first = gpucomp.mirror(site, copy, **options)
    for count in (285, 290, 295):
        sidecars = publish(site, text := b"".join(viruses()[:count]))
    assert len(sidecars) == 2  # a mirror in mid-run may want the one before
    assert gpucomp.mirror(site, copy, **options).bytes_read < first.bytes_read / 4
    stored = (copy / ("all.fa.gpz" if options else "all.fa")).read_bytes()
    assert (gpucomp.decompress(stored) if options else stored) == text


def test_indexing_again_keeps_a_sidecar_or_makes_it_anew(tmp_path):
    (path,) = publish(tmp_path, b"".join(viruses()[:200]))
    content, written = path.read_bytes(), path.stat().st_ino
    assert gpucomp.index(tmp_path).files == 1
    assert path.stat().st_ino == written
    path.write_bytes(content[:-1])
    gpucomp.index(tmp_path)
    assert path.read_bytes() == content


def test_a_few_related_genomes_cost_little_more_than_a_changed_name(tmp_path):
    strains = [(f"strain {n}", bases) for n, bases in family_tree(3, 200_000, 0.005, 2)]
    publish(tmp_path / "site", text := fasta(strains))
    restored, mirrored = update(tmp_path / "site", tmp_path / "copy", text.replace(b"n 1", b"n 7"))
    assert restored == text
    assert mirrored.bytes_read < 1000


def test_a_masked_assembly_gets_a_sidecar_only_once_it_has_changed(tmp_path):
    contigs = [(f"contig {n}", soft_masked(random_bases(8_000, n), 50, n)) for n in range(40)]
    assert not publish(tmp_path, fasta(contigs))
    assert publish(tmp_path, fasta(contigs[1:]))


def test_long_records_that_changed_a_little_are_pulled(tmp_path):
    genes = [
        (f"gene {random_bases(40, n + 200).tobytes().decode()}", random_bases(2_000, n))
        for n in range(200)
    ]
    text = fasta((name, substitute(bases, 0.0005, 1)) for name, bases in genes)
    assert publish(tmp_path / "site", text)
    restored, mirrored = update(tmp_path / "site", tmp_path / "copy", fasta(genes))
    assert restored == text
    assert mirrored.bytes_read < len(text) / 16


@pytest.mark.parametrize("fault", ["gone", "cut", "zeroed"])
def test_a_spoiled_sidecar_only_costs_bytes(tmp_path, fault):
    (path,) = publish(tmp_path / "site", text := b"".join(viruses()[:200]))
    data = path.read_bytes()
    path.unlink()
    if fault != "gone":
        path.write_bytes(data[:900].ljust(len(data) if fault == "zeroed" else 0, b"\0"))
    assert update(tmp_path / "site", tmp_path / "copy", b"".join(viruses()[5:190]))[0] == text
    assert not [name for name in os.listdir(tmp_path / "copy") if "all.fa." in name]


def sidecar_of(text, folder, runtime):
    (folder / "new").write_bytes(text)
    with (
        records.open_records(str(folder / "new"), folder, runtime) as (new, hashes),
        records.open_spool(folder) as spool,
    ):
        hint, parts = sidecars.encode(new, hashes, 1 << 40, spool, runtime)
        data = b"".join(parts)
    digest = Fingerprint.of([text]).digest
    return data, Entry("new", True, len(text), 1 << 40, digest, hint=hint)


def rebuilt(old, data, entry, folder, runtime):
    (folder / "old").write_bytes(old)
    with records.open_records(str(folder / "old"), folder, runtime) as (held, hashes):
        new = fetching.updated(
            held, hashes, FileSource(io.BytesIO(data), "sidecar"), entry, runtime
        )
        return b"".join(fetching.content_of(new, entry, silent))


PARTS = [b">a\n", b">b c\r\n", b">", b"\n", b"\r\n", b"\0", b"ACGT" * 30, *viruses()[:3]]
TEXTS = st.lists(st.sampled_from(PARTS), max_size=25).map(b"".join)


@settings(max_examples=40)
@given(TEXTS, TEXTS, st.booleans())
def test_any_bytes_lead_to_any_others(cpu, tmp_path_factory, old, new, is_zipped):
    folder, new = tmp_path_factory.getbasetemp(), b">first\n" + new
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(records, "LONGEST", 1000)
        patch.setattr(sidecar, "_MOST_AT_TOP", 3)
        patch.setattr(sidecar, "_FEW_RECORDS", 12)
        data, entry = sidecar_of(new, folder, Runtime(cpu))
        old = gzip.compress(old) if is_zipped else old
        assert rebuilt(old, data, entry, folder, Runtime(cpu)) == new


@given(TEXTS, st.integers(1, 999))
def test_records_do_not_depend_on_the_chunks(text, size):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(records, "LONGEST", 100)
        found = list(records.split(text[at : at + size] for at in range(0, len(text), size)))
        assert found == list(records.split([text]))
    assert b"".join(header + body for header, body in found) == text


def test_damage_anywhere_gives_an_error_or_the_right_bytes(cpu, tmp_path, stride):
    new, rng = b"".join(viruses()[:140]), np.random.default_rng(3)
    old = b"".join(viruses()[20:70] + viruses()[72:120])
    data, entry = sidecar_of(new, tmp_path, Runtime(cpu))
    refused = 0
    for at in rng.integers(0, len(data), 420 // stride):
        spoiled = data[:at] + rng.bytes(1) + data[at + 1 :]
        try:
            assert rebuilt(old, spoiled, entry, tmp_path, Runtime(cpu)) == new
        except DataError:
            refused += 1
    assert 0 < refused < 420 // stride
