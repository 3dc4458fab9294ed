"""A site with starters, after one update. A later search may need more bytes than they hold."""

from pathlib import Path

import gpucomp
from tests.mirroring.support import contents
from tests.second_decoder.index import read_excerpt, read_second_version

SITE = Path(__file__).with_name("rehearsed")
ARCHIVES = {path.name: path.read_bytes() for path in SITE.glob("*.gpz")}


def test_it_is_mirrored_for_little_more_than_one_archive(tmp_path):
    mirrored = gpucomp.mirror(SITE, tmp_path)
    genomes = {name[:-4]: gpucomp.decompress(archive) for name, archive in ARCHIVES.items()}
    assert (contents(tmp_path), len(genomes)) == (genomes, 3)
    assert mirrored.bytes_read < 1.2 * len(ARCHIVES["0.fa.gpz"])


def test_a_plain_reader_finds_parts_of_the_archives_in_its_starters():
    files, _, starters = read_second_version((SITE / "gpucomp.index").read_bytes())
    digests, earlier = {file[0]: file[4][:4] for file in files}, set()
    for path in sorted(starters, key=starters.get):
        place, relatives, pack, offset, length = starters[path]
        assert (place, bool(relatives), bool(pack)) == (len(earlier), place > 0, place > 0)
        assert earlier.issuperset(relatives)
        earlier.add(digests[path])
        if pack:
            parts = read_excerpt((SITE / pack).read_bytes()[offset : offset + length])
            assert 0 in parts
            assert all(ARCHIVES[path.decode()].startswith(part, at) for at, part in parts.items())
    assert len(earlier) == 3
