"""What `compress` does with the things that lie in a publisher's folder."""

import bz2
import gzip
import io
import lzma
import os
import tarfile
import zipfile
from pathlib import Path

import pytest
import zstandard

import gpucomp
from gpucomp.files.naming import PACKS_NAME
from gpucomp.jobs.compressing import Compressor
from gpucomp.jobs.options import Output, start
from tests.batch.support import SMALL, contents, genome, put, put_genomes

PAGE = b"<html><body>Bad Gateway</body></html>\n"
NO_GENOMES = {
    "empty": b"",
    "empty gzip": gzip.compress(b"", mtime=0),
    "blank lines": b"\r\n \n",
    "zeros": bytes(5000),
    "html": PAGE,
    "gzipped html": gzip.compress(PAGE, mtime=0),
    "utf-16 html": PAGE.decode().encode("utf-16"),
    "xml": b'<?xml version="1.0"?>\n<Error><Code>NoSuchKey</Code></Error>',
    "bare xml": b"<Error><Code>AccessDenied</Code></Error>",
    "json": b'{"error":"API rate limit exceeded","count":"4"}',
    "a status": b"404: Not Found",
    "a word of base codes": b"Bad\n",
    "a pointer": b"version https://git-lfs.github.com/spec/v1\noid sha256:4d7a\nsize 9\n",
    "headers alone": b">contig_1 length=6000\n>contig_2\n\n",
    "a header and a page": b">contig_1\n" + PAGE,
    "only N": b">consensus\n" + b"N" * 6000 + b"\n",
}


def zipped(members):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as bundle:
        for number, member in enumerate(members):
            bundle.writestr(f"{number}.fa", member)
    return buffer.getvalue()


def made(seed):
    return gpucomp.compress(genome(seed))


def resume(old, new, force=False, **options):
    put("x.gpz", gpucomp.compress(old, **options))
    Compressor(options, start({})).write(new, Output("x.gpz", force=force, resume=True))


@pytest.mark.parametrize("case", NO_GENOMES)
@pytest.mark.parametrize("options", [{}, SMALL, {"format": 1}], ids=str)
def test_a_genome_gives_way_to_a_failed_download_only_by_force(case, options):
    with pytest.raises(gpucomp.UsageError, match="no longer a genome"):
        resume(genome(0), NO_GENOMES[case], **options)
    assert Path("x.gpz").read_bytes() == gpucomp.compress(genome(0), **options)
    resume(genome(0), NO_GENOMES[case], force=True, **options)
    assert Path("x.gpz").read_bytes() == gpucomp.compress(NO_GENOMES[case], **options)


@pytest.mark.parametrize("options", [{}, {"format": 1}], ids=str)
def test_nor_to_its_own_start_cut_inside_a_line(options):
    cut = genome(0)[:-5]
    with pytest.raises(gpucomp.UsageError, match="stops inside a line"):
        resume(genome(0), cut, **options)
    assert Path("x.gpz").read_bytes() == gpucomp.compress(genome(0), **options)
    resume(genome(0), cut, force=True, **options)
    assert Path("x.gpz").read_bytes() == gpucomp.compress(cut, **options)


@pytest.mark.parametrize("old", [zipped([genome(0)]), b">primer\nACGTACGTAC\n"])
@pytest.mark.parametrize("new", [b"", PAGE, b">a\n"])
def test_other_files_of_sequence_are_kept_too(old, new):
    with pytest.raises(gpucomp.UsageError, match="no longer a genome"):
        resume(old, new)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (genome(0), genome(1)[:200]),
        (genome(0) + genome(1), genome(0)),
        (genome(0), genome(0).rstrip()),
        (PAGE, genome(0)),
        (PAGE, b""),
        (b">a\n", b">b\n"),
        (b">primer\nACGTACGTAC\n", b">primer\nACGTACGTAA\n"),
        (zipped([genome(0)]), zipped([genome(1)])),
    ],
)
def test_what_loses_no_genome_is_replaced(old, new):
    resume(old, new)
    assert Path("x.gpz").read_bytes() == gpucomp.compress(new)


def test_a_failed_download_fails_alone_and_is_named(cli):
    put("in/a.fna.gz", gzip.compress(genome(0)))
    assert cli("compress", "in", "-o", "site").code == 0
    put("in/a.fna.gz", PAGE)
    put("in/b.fna", genome(1))
    ran = cli("compress", "in", "-o", "site", "--resume", "-q")
    assert ran.code == 2
    assert "in/a.fna.gz is an HTML or XML page, and no longer a genome" in ran.err
    assert contents("site") == {"a.fna.gpz": made(0), "b.fna.gpz": made(1)}


@pytest.mark.parametrize("case", NO_GENOMES)
def test_a_first_compression_warns_only_under_a_genomes_name(case):
    for name, warns in [("a.fna.gz", True), ("b.FASTA", True), ("notes.txt", False)]:
        put(name, NO_GENOMES[case])
        gpucomp.compress_file(name, f"{name}.gpz", notify=(remarks := []).append)
        assert any(remark.startswith(f"warning: {name}") for remark in remarks) == warns


def test_compress_takes_the_files_that_index_lists(cli):
    for name in ("a.fa", ".b.fa", ".git/c.fa", "sub/._a.fa"):
        put(f"in/{name}", genome(0))
    assert "hidden files and folders (3)" in cli("compress", "in", "-o", "site").err
    assert list(contents("site")) == ["a.fa.gpz"]
    assert gpucomp.index("site").files == 1
    assert cli("compress", "in/.b.fa", "in/.git", "-o", "named").code == 0
    assert cli("decompress", "named", "-o", "back").code == 0
    assert set(contents("back")) == {".b.fa", "c.fa"}


PACKERS = {"gz": gzip.compress, "zst": zstandard.compress, "xz": lzma.compress, "bz2": bz2.compress}


@pytest.mark.parametrize("inputs", [["in"], ["in/x.fa.zst", "in/x.fa.gz", "in/x.fa"]])
def test_copies_of_one_genome_give_one_archive_with_the_plain_ones_date(cli, inputs):
    put("in/x.fa", genome(0))
    os.utime("in/x.fa", (10**9, 10**9))
    for suffix, pack in PACKERS.items():
        put(f"in/x.fa.{suffix}", pack(genome(0)))
    for words in ("1 compressed", "1 skipped"):
        ran = cli("compress", *inputs, "-o", "site", "--resume")
        assert (ran.code, words in ran.err, "compressed copies" in ran.err) == (0, True, True)
    assert contents("site") == {"x.fa.gpz": gpucomp.compress(genome(0))}
    assert os.stat("site/x.fa.gpz").st_mtime == 10**9


def test_a_sites_index_and_packs_are_no_inputs(cli):
    put_genomes("site", 20)
    assert cli("compress", "site").code == cli("index", "site").code == 0
    before = contents("site")
    assert any(name.startswith(PACKS_NAME) for name in before)
    assert "0 compressed, 20 skipped" in cli("compress", "site", "--resume").err
    assert contents("site") == before


def test_a_damaged_copy_is_named(cli):
    put("in/x.fa", genome(0))
    put("in/x.fa.gz", gzip.compress(genome(0))[:-20])
    ran = cli("compress", "in", "-o", "site")
    assert ran.code == 2
    assert "in/x.fa and in/x.fa.gz would both be written" in ran.err
    assert "contents differ" not in ran.err


def test_a_replaced_archive_takes_the_new_date(cli):
    for seed, date in [(0, 10**9), (1, 10**9 + 5)]:
        put("in/x.fa.gz", gzip.compress(genome(seed)))
        os.utime("in/x.fa.gz", (date, date))
        assert cli("compress", "in", "-o", "site", "--resume").code == 0
        assert os.stat("site/x.fa.gpz").st_mtime == date


def test_a_bundle_of_genomes_is_told_that_it_grows_and_what_to_do(cli):
    put("a.zip", zipped([genome(0)]))
    with tarfile.open("a.tar.xz", "w:xz") as bundle:
        for seed in range(20):
            put("member.fa", genome(seed))
            bundle.add("member.fa", f"{seed}.fa")
    said = cli("compress", "a.tar.xz").err
    before, after = map(os.path.getsize, ("a.tar.xz", "a.tar.gpz"))
    assert f"grows from {before:,} to {after:,} bytes" in said
    assert "unpack it and compress the folder" in said
    assert "unpack it and compress the folder" in cli("compress", "a.zip").err
