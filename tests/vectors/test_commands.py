import json
from pathlib import Path

import pytest

from gpucomp import vectors
from gpucomp.errors import DataError, UsageError
from gpucomp.vectors import text
from tests.vectors.sets import EXAMPLE_1

Y = "011" + "0" * 45
SET = ["0" * 48, "01" + "0" * 46, "1" * 48]


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    contents = {"y": [Y], "z": SET[:1], "far": SET[2:], "set": SET, "example": EXAMPLE_1}
    for name, lines in contents.items():
        Path(name).write_text("\n".join(lines) + "\n")


def test_spread_of_example_1(command):
    status, out, _ = command("vectors", "spread", "example", "-p", "3/7", "--json")
    report = json.loads(out)
    assert (status, report["d_p"], report["spread"]) == (0, 4, 2 / 7)
    assert "2/7" in command("vectors", "spread", "example", "-p", "3/7")[1]


@pytest.mark.parametrize(
    ("construction", "needs_set"), [("1", False), ("2", True), ("3", False), ("best", True)]
)
def test_round_trip(command, construction, needs_set):
    encode = f"vectors encode y -p 2/48 --construction {construction} --set set --seed 7 -o out"
    status, out, _ = command(*encode.split(), "--json")
    report = json.loads(out)
    assert (status, report["fallback"]) == (0, False)
    assert report["bits"] == len(vectors.Code.from_bytes(Path("out").read_bytes()).bits) < 24
    assert report["archive_bytes"] == Path("out").stat().st_size
    assert f"code: {report['bits']} bits" in command(*encode.split(), "--force")[1]

    decode = ["vectors", "decode", "out", "--ref"]
    assert command(*decode, "z", "--set", "set") == (0, Y + "\n", "")
    assert command(*decode, "z")[:2] == ((2, "") if needs_set else (0, Y + "\n"))
    assert command(*decode, "far", "--set", "set")[:2] == (3, "")


def test_a_matrix_from_a_file(command):
    Path("h").write_text("1010101\n0110011\n0001111\n")
    Path("y").write_text("1111000\n")
    Path("z").write_text("1110000\n")
    encode = "vectors encode y -p 1/7 --construction 3 --matrix h -o out"
    assert "code: 3 bits" in command(*encode.split())[1]
    assert command("vectors", "decode", "out", "--ref", "z")[1] == "1111000\n"


@pytest.mark.parametrize(
    ("arguments", "status", "cause"),
    [
        ("y -p 2/48 --construction 1 -o out", 2, "--set"),
        ("y -p 2/48 --construction 5 -o out", 2, "1, 2, 3 or best"),
        ("y -p 3/2 --construction 3 -o out", 2, "from 0 to 1"),
        ("y -p 0.4 --construction 1 --set set -o out", 2, "candidates"),
        ("y -p 2/48 --construction 1 --set example -o out", 2, "have 7"),
        ("y -p 2/48 --construction 3 --code bch --matrix set -o out", 2, "give one"),
        ("set -p 2/48 --construction 3 -o out", 2, "holds 3 vectors"),
        ("absent -p 2/48 --construction 3 -o out", 1, "cannot read absent"),
        ("y -p 2/48 --construction 3 -f -o y", 2, "also an input"),
        ("y -p 2/48 --construction 3 -o far", 2, "already exists"),
    ],
)
def test_a_refused_encode_writes_nothing(command, arguments, status, cause):
    before = {path: path.read_bytes() for path in Path().iterdir()}
    ended, out, err = command("vectors", "encode", *arguments.split())
    assert (ended, out) == (status, "")
    assert cause in err
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
)
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_files_as_people_save_them(encoding, newline):
    Path("saved").write_bytes(newline.join(["", "0011 ", "", "\t1100\xa0"]).encode(encoding))
    assert vectors.read_vectors("saved") == ["0011", "1100"]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "holds no vector"),
        (b"01\n\n012\n", "line 3: character 3 is '2'"),
        (b"01\r\n0 1\r\n", "line 2: character 2 is ' '"),
        (b"01\n0\x1b[2J\n", r"line 2: character 2 is '\\x1b'"),
        (b"01\n\xff1\n", "line 2: character 1"),
        (b"01\n011\n", "line 2: this vector has 3 bits, but the first one has 2"),
    ],
)
def test_a_bad_file_gets_its_line_named(content, cause):
    Path("bad").write_bytes(content)
    with pytest.raises(DataError, match=cause):
        vectors.read_vectors("bad")


def test_a_huge_file_is_refused(monkeypatch):
    monkeypatch.setattr(text, "_MAX_FILE_BYTES", 100)
    with pytest.raises(UsageError, match="past the limit"):
        vectors.read_vectors("set")
