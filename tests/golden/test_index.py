"""An index written by a released version. It lists the files in v2/, beside it."""

import shutil
from pathlib import Path

from blake3 import blake3

import gpucomp
from gpucomp.library.index.entries import unpack_sketch
from gpucomp.library.survey import indexed_in
from tests.second_decoder import seeds
from tests.second_decoder.index import read_index
from tests.second_decoder.sequence import read_bases

GOLDEN = Path(__file__).with_name("v1.index")
FILES = GOLDEN.with_name("v2")


def site_in(folder):
    shutil.copytree(FILES, folder)
    shutil.copyfile(GOLDEN, folder / "gpucomp.index")
    return folder


def test_a_plain_reader_finds_what_the_files_hold():
    listed = {path.decode(): rest for path, *rest in read_index(GOLDEN.read_bytes())}
    sample, archive = (FILES / "sample.fa").read_bytes(), (FILES / "complete.gpz").read_bytes()
    digest = blake3(sample).digest()[:16]
    marks = [seed >> 26 for seed in seeds.chosen(read_bases(sample).tolist())]
    assert listed["sample.fa"][:5] == [0, len(sample), len(sample), digest, marks]
    assert listed["complete.gpz"][:5] == [1, len(sample), len(archive), digest, marks]
    assert (listed["planned.gpz"][0], listed["planned.gpz"][4]) == (0, [])


def test_gpucomp_reads_it_alike_and_still_writes_that_format(tmp_path):
    site = site_in(tmp_path / "site")
    for _ in ("as released", "as written now"):
        ours = [
            (
                e.path.encode(),
                *e[1:5],
                unpack_sketch(e.sketch).tolist(),
                (e.modified, e.inode_changed),
            )
            for e in indexed_in(str(site)).values()
        ]
        assert ours == read_index((site / "gpucomp.index").read_bytes())
        assert gpucomp.index(site).errors == ()


def test_its_site_is_mirrored(tmp_path):
    gpucomp.mirror(site_in(tmp_path / "site"), tmp_path / "out", include=["complete", "flat"])
    assert (tmp_path / "out/complete").read_bytes() == (FILES / "sample.fa").read_bytes()
    assert (tmp_path / "out/flat").read_bytes() == (FILES / "flat.gb").read_bytes()
