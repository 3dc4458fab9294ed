"""A site with a sidecar, and a ledger of version 0.2 whose mirror took one file from that site."""

import gzip
import shutil
from pathlib import Path

import pytest

import gpucomp

STORED = Path(__file__).with_name("mirror2")


@pytest.fixture
def folders(tmp_path):
    return [shutil.copytree(STORED / name, tmp_path / name) for name in ("site", "copy")]


def statuses(site, copy):
    return [each.status for each in gpucomp.mirror(site, copy, include="a.fa", compress="gz").files]


@pytest.mark.parametrize("has_ledger", [True, False])
def test_the_ledger_lets_the_site_replace_its_file(folders, has_ledger):
    site, copy = folders
    old = gzip.decompress((copy / "a.fa.gz").read_bytes())
    if not has_ledger:
        (copy / ".gpucomp-mirror").unlink()
    assert statuses(site, copy) == ["skipped"]
    gpucomp.compress_file(new := old.replace(b">", b">new "), site / "a.fa.gpz", force=True)
    gpucomp.index(site)
    assert statuses(site, copy) == ["ok" if has_ledger else "failed"]
    assert gzip.decompress((copy / "a.fa.gz").read_bytes()) == (new if has_ledger else old)


def test_the_sidecar_alone_updates_an_old_copy(folders):
    site, copy = folders
    text = gpucomp.decompress((site / "all.fa.gpz").read_bytes())
    (site / "all.fa.gpz").unlink()
    (copy / "all.fa").write_bytes(text[: text.rindex(b">")].replace(b">", b">old ", 1))
    gpucomp.mirror(site, copy, include="all.fa", force=True)
    assert (copy / "all.fa").read_bytes() == text
