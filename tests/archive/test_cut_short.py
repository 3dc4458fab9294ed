"""What counts as a download that broke off."""

import pytest
from blake3 import blake3

from gpucomp.archive.cut_short import is_cut_short

OLD = b">a\nACG\r\n>b\nTT"


@pytest.mark.parametrize("step", [1, 2, 5, 100])
def test_only_a_start_that_stops_inside_a_line_is_cut_short(step):
    def is_cut(new):
        chunks = (OLD[at : at + step] for at in range(0, len(OLD), step))
        return is_cut_short(len(new), blake3(new).digest(16), chunks)

    assert [size for size in range(1, len(OLD) + 1) if is_cut(OLD[:size])] == [1, 4, 5, 9, 12]
    assert not is_cut(b">a\nAG")
    assert not is_cut(OLD + b"T")
