"""`mirror --backend cuda`, on simulated drafts of two species."""

import shutil
from collections import Counter

import numpy as np
import pytest

import gpucomp
from bench.host_share import traffic
from bench.simulate import fasta, mutate, random_bases, reverse_complement
from examples.serve import serve
from gpucomp.archive.scheme import Runtime
from gpucomp.device import select
from gpucomp.errors import BackendError, DataError
from gpucomp.library.holdings import sketch_of
from gpucomp.mirroring.publisher import packs as pack_writing
from gpucomp.mirroring.pulling import on_gpus, pulls, resident
from gpucomp.mirroring.pulling.species import share_out, species_of
from gpucomp.sequence import framing
from gpucomp.tree.backends.kernels import tree_kernels
from gpucomp.tree.backends.on_cuda import CudaTree
from gpucomp.tree.format import codec
from tests.device.devices import emulated_backend
from tests.device.stand_in import Machine

LENGTH = 20_000


def draft(species, number):
    bases = mutate(random_bases(LENGTH, ord(species)), number, 0.0005)
    cut = 5000 + 100 * number
    return fasta([("one", reverse_complement(bases[cut:])), ("two", bases[:cut])])


def drafts(species, count):
    return {f"{species}{number:02}.fa": draft(species, number) for number in range(count)}


FILES = drafts("a", 4) | drafts("b", 2) | drafts("c", 1) | {"notes.txt": b"no genome\n"}


def publish(site, files):
    site.mkdir(exist_ok=True)
    for name, content in files.items():
        (site / f"{name}.gpz").write_bytes(gpucomp.compress(content))
    gpucomp.index(site)
    return site


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.glob("[!.]*")}


def costs(made):
    return {each.output.rpartition("/")[2]: each.bytes_read for each in made.files}


@pytest.fixture
def site(tmp_path):
    return publish(tmp_path / "site", FILES)


@pytest.fixture
def groups(monkeypatch):
    """The GPU and the number of members of each descent."""
    seen, descend = [], on_gpus.descend

    def noted(members, backend, *rest):
        seen.extend([(backend.device.gpu.number, len(members))] * bool(members))
        descend(members, backend, *rest)

    monkeypatch.setattr(on_gpus, "descend", noted)
    return seen


def test_it_restores_what_the_cpu_does(cuda_by_name, site, tmp_path):
    made = gpucomp.mirror(site, tmp_path / "cuda", backend="cuda")
    gpucomp.mirror(site, tmp_path / "cpu", backend="cpu")
    assert contents(tmp_path / "cuda") == contents(tmp_path / "cpu") == FILES
    # A search that found nothing would also give the right bytes, from the whole archive.
    assert all(costs(made)[name] < LENGTH / 4 / 3 for name in ("a01.fa", "a03.fa", "b01.fa"))


def test_species_are_shared_out_among_the_gpus(machine, groups, site, tmp_path):
    machine.gpus = 3
    gpucomp.mirror(site, tmp_path / "all", backend="cuda")
    assert (sorted(groups), machine.contexts) == ([(0, 1), (0, 2), (1, 1)], {0, 1})
    groups.clear()
    gpucomp.mirror(site, tmp_path / "named", device=2, include="?0[01].fa")
    assert groups == [(2, 1), (2, 1)]


def test_genomes_of_several_frames_go_alone_on_the_gpu(machine, groups, monkeypatch, tmp_path):
    for module in (framing, pulls):
        monkeypatch.setattr(module, "FRAME_BYTES", LENGTH // 2)
    site = publish(tmp_path / "site", drafts("a", 2))
    gpucomp.mirror(site, tmp_path / "copy", backend="cuda")
    assert contents(tmp_path / "copy") == drafts("a", 2)
    assert machine.launches["tree_round"] and not groups


def test_auto_leaves_a_mirror_on_the_cpu(machine, monkeypatch, site, tmp_path):
    monkeypatch.setattr(select, "may_repay_gpu", lambda kind, work, threads: work > 0)
    gpucomp.mirror(site, tmp_path / "copy")
    assert not machine.contexts


def test_an_update_draws_on_held_and_given_genomes(machine, groups, tmp_path):
    site = publish(tmp_path / "site", drafts("a", 2))
    gpucomp.mirror(site, tmp_path / "copy", backend="cpu")
    changed = {"a00.fa": draft("a", 7), "a02.fa": draft("a", 2), "b00.fa": draft("b", 0)}
    (tmp_path / "ref.fa").write_bytes(draft("b", 9))
    made = gpucomp.mirror(publish(site, changed), tmp_path / "copy", tmp_path / "ref.fa", device=0)
    assert contents(tmp_path / "copy") == drafts("a", 2) | changed
    assert all(costs(made)[name] < LENGTH / 4 / 3 for name in changed)
    assert groups == [(0, 2), (0, 1)]


def test_a_member_that_fails_takes_no_other_with_it(machine, monkeypatch, site, tmp_path):
    mend = codec.mend

    def cut_off(symbols, erased, level, supply, backend):
        if level == 3 and "a02" in supply._archive.name:
            raise DataError("the server went away")
        return mend(symbols, erased, level, supply, backend)

    monkeypatch.setattr(codec, "mend", cut_off)
    (site / "a00.fa.gpz").unlink()
    made = gpucomp.mirror(site, tmp_path / "copy", device=0, include="a*", connections=2)
    assert Counter(each.status for each in made.files) == {"ok": 2, "failed": 2}
    assert "the server went away" in [each.error for each in made.files]
    assert contents(tmp_path / "copy") == {name: FILES[name] for name in ("a01.fa", "a03.fa")}


def mirror_quickly(source, copy):
    """With the cpu's kernels in place of the emulator's."""
    made = []
    traffic(lambda name: made.append(gpucomp.mirror(source, copy, backend=name)))
    return made[0]


def whole(made):
    return sum(each.bytes_read > LENGTH / 4 / 2 for each in made.files if each.status == "ok")


@pytest.mark.parametrize("lost", ["a00.fa", "a01.fa"])
def test_one_genome_goes_whole_whichever_fails(lost, tmp_path):
    site = publish(tmp_path / "site", drafts("a", 6))
    (site / f"{lost}.gpz").unlink()
    made = mirror_quickly(site, tmp_path / "copy")
    assert (len(contents(tmp_path / "copy")), whole(made)) == (5, 1)


def test_held_genomes_that_cannot_be_read_are_passed_over(monkeypatch, tmp_path):
    site = publish(tmp_path / "site", drafts("a", 3))
    gpucomp.mirror(site, tmp_path / "copy", backend="cpu")
    read = resident.ResidentReference._read
    monkeypatch.setattr(
        resident.ResidentReference,
        "_read",
        lambda self, path: read(self, path) if path[-6:] > "a02.fa" else None,
    )
    made = mirror_quickly(publish(site, drafts("a", 6)), tmp_path / "copy")
    assert (contents(tmp_path / "copy"), whole(made)) == (drafts("a", 6), 1)


@pytest.fixture
def rehearsed(monkeypatch, tmp_path):
    """A site with starters, and a function that mirrors it over HTTP on the stand-in."""
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    parent = random_bases(300_000, 1)
    files = {f"{n}.fa": fasta([("one", mutate(parent, n, 0.0002))]) for n in range(6)}
    site = publish(tmp_path / "site", files)

    def mirror():
        shutil.rmtree(tmp_path / "copy", ignore_errors=True)
        with serve(site) as server:
            made = mirror_quickly(server.url, tmp_path / "copy")
        assert contents(tmp_path / "copy") == files
        assert sum(each.bytes_read for each in made.files) < 1.5 * len(parent) / 4
        return sum(each.requests for each in made.files) / len(files)

    return site, mirror


def test_starters_and_forecasts_save_requests(rehearsed):
    site, mirror = rehearsed
    with_starters = mirror()
    shutil.rmtree(site / "gpucomp.packs")
    assert with_starters < mirror() <= 5


def test_a_starter_with_wrong_bytes_is_done_without(rehearsed, monkeypatch):
    take = on_gpus.Starters.take

    def spoil(self, starter):
        excerpt, size = take(self, starter)
        return excerpt._replace(parts=[bytes(len(part)) for part in excerpt.parts]), size

    monkeypatch.setattr(on_gpus.Starters, "take", spoil)
    assert rehearsed[1]() > 1


def test_a_gpu_that_stops_ends_the_run_with_whole_files(machine, monkeypatch, site, tmp_path):
    def broken(*_):
        raise BackendError("GPU 0 failed")

    monkeypatch.setattr(CudaTree, "matcher", broken)
    with pytest.raises(BackendError, match="GPU 0 failed"):
        gpucomp.mirror(site, tmp_path / "copy", backend="cuda")
    assert contents(tmp_path / "copy").items() <= FILES.items()
    gpucomp.mirror(site, tmp_path / "copy", backend="cpu")
    assert contents(tmp_path / "copy") == FILES


def test_a_group_shares_its_launches_and_waits(monkeypatch, tmp_path):
    monkeypatch.setattr(pack_writing, "FEWEST_GENOMES", 100)  # as if they were too large for packs

    def counts(count):
        site = publish(tmp_path / "site", drafts("a", count))
        shutil.rmtree(tmp_path / "copy", ignore_errors=True)
        return traffic(lambda name: gpucomp.mirror(site, tmp_path / "copy", backend=name))[:2]

    assert all(0 < many <= 3 * few for few, many in zip(counts(4), counts(32), strict=True))


def test_only_new_genomes_are_uploaded_until_the_room_is_full(monkeypatch):
    monkeypatch.setattr(resident, "MOST_BASES", 4 * LENGTH + 100)
    machine, genomes = Machine(), [*drafts("a", 6).values()]
    backend = emulated_backend(machine)
    kernels, reference = tree_kernels(backend), resident.ResidentReference(Runtime(backend))

    def upload(*sources):
        before = machine.uploaded_bytes
        reference.require(sources)
        words = reference.best(None).words
        assert np.array_equal(
            backend.device.download(kernels.matcher(words, 1)._device_reference), words
        )
        return (machine.uploaded_bytes - before) / words.nbytes

    assert upload(genomes[0]) == upload(genomes[1]) == 1
    assert upload(genomes[0], "a file that has gone") == 0
    assert 0 < upload(genomes[2], genomes[1]) < 0.5
    assert reference.given == genomes[:3]
    assert upload(*genomes[::-1]) == 1
    assert reference.given == genomes[:1:-1]


def test_species_and_their_shares(cpu):
    sketches = [sketch_of(draft(species, n), Runtime(cpu)) for n, species in enumerate("abacb")]
    assert species_of(sketches) == [0, 1, 0, 3, 1]
    assert share_out([3, 10, 4, 2], 2) == [[1], [2, 0, 3]]
