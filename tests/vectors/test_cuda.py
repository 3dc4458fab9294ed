import pytest

from gpucomp import vectors
from gpucomp.vectors import on_cuda
from gpucomp.vectors.counting import ball_size
from gpucomp.vectors.kernels import MAX_LENGTH, ball_kernels
from tests.vectors.searches import all_matches, narrow_search, planted_search


@pytest.mark.parametrize("run", [1, 7, on_cuda.RUN])
@pytest.mark.parametrize(
    ("length", "radius", "width"), [(1, 0, 1), (3, 3, 0), (9, 9, 6), (13, 4, 7), (70, 2, 9)]
)
def test_the_kernel_finds_the_matches_that_the_definition_gives(
    cuda, monkeypatch, run, length, radius, width
):
    monkeypatch.setattr(on_cuda, "RUN", run)
    balls, matches = narrow_search(length, radius, width, seed=length)
    assert all_matches(ball_kernels(cuda), balls) == matches


@pytest.mark.parametrize(("length", "radius"), [(36, 36), (64, 9), (255, 5), (MAX_LENGTH, 3)])
def test_wide_hashes_and_ranks_past_32_bits(cuda, length, radius):
    size = ball_size(length, radius)
    for rank in [0, size // 3, size - 1]:
        balls, match = planted_search(length, radius, rank)
        end = min(match + 10_000, balls.candidates)
        assert ball_kernels(cuda).first_match(balls, match - 300_000, end) == match
        assert ball_kernels(cuda).first_match(balls, match - 10_000, match) is None
        assert ball_kernels(cuda).first_match(balls, rank, rank + 1) is None


def test_threads_stride_over_more_runs_than_the_grid_holds(cuda, monkeypatch):
    monkeypatch.setattr(on_cuda, "RUN", 3)
    balls, match = planted_search(64, 3, 40_000)
    assert all_matches(ball_kernels(cuda), balls) == [match]


@pytest.mark.parametrize("options", [{}, {"hash_bits": 9}, {"hash_bits": 70}])
def test_archives_are_those_of_numpy(cuda_by_name, options):
    y, references = "110" + "0" * 77, ["0" * 80, "1" + "0" * 79, "1" * 80]
    on_gpu, plain = (
        vectors.encode(y, "2/80", construction=1, references=references, backend=name, **options)
        for name in ("cuda", "numpy")
    )
    assert on_gpu.to_bytes() == plain.to_bytes()
    assert on_gpu.fallback == (options == {"hash_bits": 9})
    assert vectors.decode(plain, references[0], backend="cuda") == y
