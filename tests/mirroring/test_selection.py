"""--include, --exclude and --files-from."""

import os
from fnmatch import fnmatchcase
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import gpucomp
from gpucomp.mirroring.receiver.selection import matches
from tests.mirroring.support import EVERYTHING, contents

PATHS = [
    "data/GCF_000005845.2/genomic.fna.gpz",
    "data/GCF_000005845.21/genomic.fna.gpz",
    "all/GCA_000009.1_ASM9v1/GCA_000009.1_ASM9v1_genomic.fna.gpz",
    "SAMN0123.fa.gpz",
    "SAMN01234.fa.gpz",
    "[Clostridium]_scindens.fa.gpz",
    "x[1].fa.gpz",
    "x1.fa.gpz",
    "x1.fa.fai",
]


@pytest.mark.parametrize(
    ("pattern", "numbers"),
    [
        ("GCF_000005845.2", [0]),
        ("GCF_000005845", [0, 1]),
        ("GCF_00000584", []),
        ("GCF_*", [0, 1]),
        ("./data/GCF_000005845.21/", [1]),
        ("GCA_000009.1", [2]),
        ("GCA_000009.1_ASM9v1_genomic.fna.gz", [2]),
        ("SAMN0123", [3]),
        ("[Clostridium]_scindens.fa", [5]),
        ("[Clostridium]*", [5]),
        ("x[1].fa", [6]),
        ("x[12].fa", [7]),
        ("x1.fa", [7]),
        ("x1", []),
        ("[", []),
        ("", []),
    ],
)
def test_what_a_pattern_matches(pattern, numbers):
    assert matches([pattern], PATHS) == {pattern: numbers}
    assert matches([pattern, *map(str, range(100))], PATHS)[pattern] == numbers


@given(st.text("ab*?[]!-", min_size=1, max_size=6), st.lists(st.text("ab]!-", min_size=1)))
def test_the_search_misses_nothing_that_fnmatch_finds(pattern, names):
    found = [number for number, name in enumerate(names) if fnmatchcase(name, pattern)]
    assert matches([pattern], names)[pattern] == found


def test_a_list_and_exclusions(mirror_command):
    Path("list").write_bytes(b"\xef\xbb\xbfa\r\n\r\n# a comment\r\n  README \r\n")
    mirror_command("--files-from", "list", "--include", "b/0.fa", "--exclude", "[12].fa")
    assert contents("out").keys() == {"a/0.fa", "a/3.fa", "b/0.fa", "README"}
    gpucomp.mirror("site", "rest", exclude=["*.fa", "odd*"])
    assert contents("rest").keys() == {"README", "empty", "notes.txt"}


@pytest.mark.parametrize(
    "text",
    [
        "a/0.fa\r\nREADME\r\n".encode("utf-16"),
        b'"a/0.fa"\n"README"\n',
        b"#name\tspecies\na/0.fa\tE. coli\nREADME\t\n",
        "a/0.fa\N{NO-BREAK SPACE}\n\tREADME\n".encode(),
    ],
)
def test_a_list_as_other_programs_write_it(mirror_command, text):
    Path("list").write_bytes(text)
    mirror_command("--files-from", "list")
    assert contents("out").keys() == {"a/0.fa", "README"}


def test_the_wrong_file_for_a_list_gets_a_short_message(mirror_command):
    for wrong in ("site/a/0.fa.gpz", "genome.fa"):
        Path("genome.fa").write_bytes(EVERYTHING["a/0.fa"])
        assert "is not a list" in mirror_command("--files-from", wrong, code=2).err
    Path("list").write_text("".join(f"absent{number}\n" for number in range(1000)))
    assert mirror_command("--files-from", "list", code=2).err.endswith("'absent19', and 980 more")


def test_each_pattern_that_matches_nothing_is_named(mirror_command):
    said = mirror_command("--include", "README", "--include", "Egn*", "--exclude", "z\x1b").err
    assert "--include 'Egn*'" in said
    assert "--exclude 'z\\x1b'" in said
    Path("list").write_text("a/0.fa\nGCF_1.1\nGCF_2.1\n")
    said = mirror_command("--files-from", "list", "-q", code=2).err
    assert [line.split("'")[1] for line in said.splitlines()] == ["GCF_1.1", "GCF_2.1"]
    assert contents("out") == {name: EVERYTHING[name] for name in ("README", "a/0.fa")}


@pytest.mark.parametrize("lines", [None, "", "# none\n", "absent\n"])
def test_a_list_that_gives_nothing_fetches_nothing(mirror_command, lines):
    if lines is not None:
        Path("list").write_text(lines)
    mirror_command("--files-from", "list", code=2)
    assert not os.path.exists("out")
