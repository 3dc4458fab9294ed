"""A site with an index of version 2 and packs, after one update."""

import shutil
from pathlib import Path

import gpucomp
from tests.golden.test_index import site_in
from tests.library.family import contents
from tests.second_decoder.index import read_second_version, unpack

SITE = Path(__file__).with_name("site")
GENOMES = {path.stem: gpucomp.decompress(path.read_bytes()) for path in SITE.glob("*.gpz")}


def test_its_packs_alone_give_every_genome(tmp_path):
    shutil.copytree(SITE, tmp_path / "site", ignore=shutil.ignore_patterns("*.gpz"))
    gpucomp.mirror(tmp_path / "site", tmp_path / "out")
    assert (contents(tmp_path / "out"), len(GENOMES)) == (GENOMES, 16)


def test_a_plain_reader_finds_them_too():
    files, pieces, _ = read_second_version((SITE / "gpucomp.index").read_bytes())
    assert {
        file[0].decode().removesuffix(".gpz"): unpack(SITE, pieces, file[4], gpucomp.decompress)
        for file in files
    } == GENOMES


def test_a_mirror_of_the_first_version_goes_on_after_an_upgrade(tmp_path):
    site, chosen = site_in(tmp_path / "site"), ["complete", "flat"]
    gpucomp.mirror(site, tmp_path / "out", include=chosen)
    before = contents(site)
    gpucomp.index(site)
    changed = {name: data[4] for name, data in contents(site).items() if data != before[name]}
    assert changed == {"gpucomp.index": 2}
    again = gpucomp.mirror(site, tmp_path / "out", include=chosen)
    assert [each.status for each in again.files] == ["skipped"] * 2
