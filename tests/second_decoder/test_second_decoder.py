"""The pages in docs/ are enough: a decoder that follows them agrees with gpucomp."""

import ast
import collections
from pathlib import Path

import numpy as np
import pytest

import gpucomp
from bench.pairs import simulated_pair
from bench.simulate import fasta, mutate, random_bases, substitute
from gpucomp.tree.rules import search as product_search
from tests.api.kinds import FLAT, KINDS, NEAR, REPETITIVE, SAMPLE, in_frames
from tests.second_decoder import search, seeds
from tests.second_decoder.archive import Archive, Table, decode, genome_digest
from tests.second_decoder.frames import Framed, with_copies
from tests.second_decoder.sequence import Layout, read_bases
from tests.second_decoder.tree import needed_parity
from tests.second_decoder.wire import DamagedError, TooFarError
from tests.sequence import forms
from tests.sequence.flat_forms import embl, genbank, gff
from tests.sequence.forms import FORMS


def rules_used(source, reference):
    """Check that the search needs just what `like` keeps, and count the rules that it used."""
    needs, tally = needed_parity(read_bases(source), [read_bases(reference)])
    assert needs == gpucomp.info(gpucomp.compress(source, like=reference)).plan["parity_symbols"]
    return tally


def test_the_decoder_shares_no_code():
    allowed = {"bisect", "collections", "functools", "itertools", "re", "typing", "zlib"}
    allowed |= {"blake3", "numpy", "zstandard", "tests.second_decoder"}
    for path in set(Path(__file__).parent.glob("*.py")) - {Path(__file__)}:
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import):
                assert {alias.name for alias in node.names} <= allowed
            elif isinstance(node, ast.ImportFrom):
                assert ".".join(node.module.split(".")[:2]) in allowed


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_opens(kind):
    archive, original, reference, earlier = KINDS[kind]()
    first, top_ups = (earlier, [archive]) if earlier else (archive, [])
    assert decode(first, [reference] if reference else [], top_ups) == original


@pytest.mark.parametrize("form", FORMS)
def test_every_form_is_read_and_restored(form):
    data = FORMS[form][0]
    bases = read_bases(data)
    archive = Archive(gpucomp.compress(data, distance=0))
    table = Table(archive, len(bases))
    assert Layout(archive.side, table.runs, table.mask).restore(bases) == data
    assert Layout(Archive(gpucomp.compress(data, format=1)).side).restore(bases) == data


@pytest.mark.parametrize("codec", ["utf-8", "utf-16-le", "utf-16-be"])
@pytest.mark.parametrize("write", [genbank, embl, gff, forms.fasta])
def test_the_encoding_is_undone_across_frames(write, codec):
    records = [
        (b"NC_1.1", forms.random_bases(500) + b"NNR"),
        (b"NC_2.1", forms.random_bases(90, 1)),
    ]
    data = write(records).decode().encode(codec) + b"\n"
    archive = in_frames(data, 256)
    assert len(Framed(Archive(archive)).frames) > 1
    assert decode(archive) == data


def test_a_preamble_uracil_and_case_across_frames():
    rna = forms.random_bases(900).replace(b"T", b"U")
    data = b"Strain 7\n" + forms.fasta([(b"a", rna[:100] + rna[100:800].lower() + rna[800:])])
    framed = Framed(Archive(in_frames(data, 256)))
    assert len(framed.frames) > 2
    assert framed.restore() == data
    assert framed.restore(masked=False) == b"Strain 7\n" + forms.fasta([(b"a", rna)])


def test_every_kind_of_copy_is_made():
    framed = Framed(Archive(in_frames(REPETITIVE)))
    assert framed.restore() == REPETITIVE
    assert set(+framed.tally) == {"forward", "reverse", "overlapping", "across frames"}


def test_a_copy_passes_over_the_frames_between():
    parts = [random_bases(601, seed) for seed in (1, 2, 3, 1)]
    data = fasta(("r", bases) for bases in parts)
    framed = Framed(Archive(in_frames(data, 640)))
    assert [frame.sources for frame in framed.frames] == [0, 0, 0, 0b100]
    assert framed.restore() == data


def test_the_example_of_copies():
    bases = with_copies([0, 1, 2, 2], [(3, 5, 10), (1, 4, 81)], {}, collections.Counter())
    assert bytes(b"ACGT"[base] for base in bases) == b"ACGACGACGCGTC"


def test_a_frames_seeds_are_those_of_its_literals():
    frames = Framed(Archive(in_frames(REPETITIVE))).frames
    assert any(frame.copied and frame.seeds for frame in frames)
    assert [frame.seeds for frame in frames] == [seeds.chosen(f.literals()) for f in frames]


@pytest.mark.parametrize(("count", "distance"), [(3000, 0), (300_000, "0.05%"), (300_000, 1)])
def test_a_tree_archive_keeps_the_lowest_seeds(count, distance):
    source = fasta([("a", random_bases(count, 1))])
    archive = Archive(gpucomp.compress(source, distance=distance, novel=0))
    kept = max((len(archive.parity) // 34 - 22) // 8, 6)
    assert Table(archive, count).seeds == [seeds.chosen(read_bases(source).tolist())[:kept]]


def test_like_genomes_are_named_by_their_bases(tmp_path):
    (tmp_path / "near.fa").write_bytes(NEAR.lower())
    archive = Archive(gpucomp.compress(SAMPLE, like=[tmp_path / "near.fa", NEAR, FLAT]))
    assert Table(archive, len(read_bases(SAMPLE))).genomes == [
        (genome_digest(read_bases(NEAR)), b"near.fa"),
        (genome_digest(read_bases(FLAT)), b""),
    ]


@pytest.mark.parametrize("construction", [None, 4, 5])
@pytest.mark.parametrize("block", [None, 22, 100])
def test_hamming_repairs_its_whole_budget(construction, block):
    rng = np.random.default_rng(1)
    options = {"scheme": "hamming", "distance": "2%", "construction": construction, "block": block}
    bases = random_bases(500, rng)
    source, reference = fasta([("a", bases)]), fasta([("b", substitute(bases, 0.02, rng))])
    assert decode(gpucomp.compress(source, **options), [reference]) == source

    data, flips = rng.bytes(100), np.packbits(rng.permutation(800) < 16)
    reference = (np.frombuffer(data, np.uint8) ^ flips).tobytes()
    assert decode(gpucomp.compress(data, **options), [reference]) == data


def test_the_search_needs_what_like_keeps():
    tally = collections.Counter()
    for seed in (1, 4, 5, 8, 15, 18):  # one of each style
        pair = simulated_pair(seed, 5_000, 30_000)
        tally += rules_used(pair.source, pair.reference)
    assert set(tally) == {1, 2, 3, 4, 5, 6, 7, "confirmed", "lone", "chance"}


def changed_in_each_node(bases, count):
    """`count` substitutions in every 32 bases, so that no scan finds them."""
    nodes = bases.reshape(-1, 32).copy()
    places = np.random.default_rng(1).random(nodes.shape).argsort(axis=1) < count
    nodes[places] = np.where(nodes[places] == ord("A"), ord("C"), ord("A"))
    return nodes.ravel()


def rules_after_an_anchor(ours, theirs):
    """The sequences start alike, and their ends are on no useful diagonal."""
    start = random_bases(256, 1)
    source = fasta([("a", np.concatenate([start, ours]))])
    return rules_used(source, fasta([("b", np.concatenate([start, theirs, random_bases(300, 2)]))]))


def test_twelve_rounds_each_reach_four_nodes():
    bases = random_bases(32 * 52, 3)
    assert rules_after_an_anchor(changed_in_each_node(bases, 3), bases).total() == 1 + 12 * 4


@pytest.mark.parametrize("between", [256, 257])
def test_an_anchor_reaches_across_256_nodes(between):
    ours, theirs = random_bases(32 * (between + 2), 3), random_bases(32 * (between + 2), 4)
    ours[-64:-32] = changed_in_each_node(theirs[-64:-32], 1)
    assert rules_after_an_anchor(ours, theirs)[1] == 1 + (between == 256)


@pytest.mark.parametrize("deleted", [64, 65])
def test_a_window_shifts_by_up_to_64(deleted):
    bases = random_bases(deleted + 128, 3)
    tally = rules_after_an_anchor(changed_in_each_node(bases[deleted:], 1), bases)
    assert tally[2] == (4 if deleted == 64 else 0)


def test_the_rules_for_a_large_reference_agree_at_a_small_scale(monkeypatch):
    for name in ("SMALL_REFERENCE", "SEGMENT", "SKIPPED_SHARE"):
        assert getattr(search, name) == getattr(product_search, name)
    for module in (search, product_search):
        monkeypatch.setattr(module, "SMALL_REFERENCE", 0)
        monkeypatch.setattr(module, "SEGMENT", 4096)
    pair = simulated_pair(23, 5_000, 30_000)
    assert rules_used(pair.source, pair.reference)["confirmed"]


def test_a_like_archive_opens_among_other_references():
    ancestor = random_bases(3000, 1)
    source, reference = fasta([("a", mutate(ancestor, 2, 0.01, 0.003))]), fasta([("b", ancestor)])
    stranger = fasta([("c", random_bases(1000, 3))])
    assert decode(gpucomp.compress(source, like=reference), [stranger, reference]) == source


def test_failures_are_told_apart():
    archive = gpucomp.compress(SAMPLE, like=SAMPLE)
    with pytest.raises(TooFarError):
        decode(archive, [NEAR])
    for damaged in (archive[:-1], archive + b"\0", archive[:-1] + bytes([archive[-1] ^ 1])):
        with pytest.raises(DamagedError):
            decode(damaged, [SAMPLE])
