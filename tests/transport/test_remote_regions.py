"""What listing and extracting cost, by a real server's log."""

import numpy as np
import pytest

import gpucomp
from bench.simulate import fasta, random_bases, substitute
from gpucomp.sequence import framing

BASES = random_bases(400_000, 1)


@pytest.fixture
def cost(nginx, site):
    """Publishes an archive, and gives what a function returns for it and the bytes it moved."""

    server = nginx()

    def measure(archive, function, *arguments, **keywords):
        (site / "a.gpz").write_bytes(archive)
        result = function(f"{server.url}/a.gpz", *arguments, **keywords)
        return result, sum(entry.body_bytes for entry in server.take_log())

    return measure


def masked(bases):
    return bases | np.repeat(np.random.default_rng(1).choice([0, 32], len(bases) // 4), 4).astype(
        np.uint8
    )


@pytest.mark.parametrize("options", [{}, {"distance": "0.1%"}])
def test_a_list_reads_neither_mask_nor_runs(cost, options):
    bases = BASES.copy()
    bases[np.random.default_rng(2).integers(len(bases), size=20_000)] = ord("N")
    archive = gpucomp.compress(fasta([("x", masked(bases))]), **options)
    records, moved = cost(archive, gpucomp.list_records)
    assert records == [gpucomp.Record("x", len(bases))]
    assert moved < 500 < gpucomp.info(archive).side_size / 40


def test_a_region_costs_its_frame_once_and_less_with_a_reference(cost, monkeypatch):
    monkeypatch.setattr(framing, "FRAME_BYTES", 1 << 15)
    archive = gpucomp.compress(fasta([("x", masked(BASES))]))
    region, near = "x:200,001-200,050", fasta([("near", substitute(BASES, 0.001, 2))])
    text, plain = cost(archive, gpucomp.extract, region)
    assert text.split()[1] == masked(BASES)[200_000:200_050].tobytes()
    assert plain < len(archive) / 8
    assert cost(archive, gpucomp.extract, [region, "x:1-9"] * 500)[1] < 2 * plain
    text, upper = cost(archive, gpucomp.extract, region, uppercase=True)
    assert upper < plain - 1000
    same, helped = cost(archive, gpucomp.extract, region, ref=near, uppercase=True)
    assert same == text
    assert helped < upper / 2
