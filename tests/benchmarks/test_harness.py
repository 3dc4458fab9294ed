"""A published figure is only as good as the harness that measured it."""

import os
import shutil
import sys
from math import inf
from types import SimpleNamespace

import pytest

from bench import __main__ as command
from bench import human, page, peers
from bench.harness import Bench, BenchError, Run, Target, measure, race, require_same, targets
from bench.inputs import Pair
from bench.restoring import break_even


def python(code):
    return [sys.executable, "-S", "-c", code]


def test_peak_memory_is_the_commands_own():
    held_by_the_parent = b"x" * 200_000_000
    assert measure(python("pass")).peak_bytes < len(held_by_the_parent) / 4
    assert 100e6 < measure(python("b'x' * 100_000_000")).peak_bytes < 150e6


def test_an_unexpected_exit_code_stops_a_benchmark():
    assert measure(python("print(1); raise SystemExit(3)"), exit_code=3).stdout == "1\n"
    with pytest.raises(BenchError, match="the cause"):
        measure(python("raise SystemExit('the ' + 'cause')"))
    with pytest.raises(BenchError, match="exit code 0, not 3"):
        measure(python("pass"), exit_code=3)


def test_a_race_takes_turns_and_reports_medians():
    values = iter([9, 10, 1, 30, 2, 20])

    def job():
        value = next(values)
        return Run(value, value, value, "")

    assert race({"a": job, "b": job}, 3) == {"a": Run(2, 2, 9, ""), "b": Run(20, 20, 30, "")}


@pytest.mark.parametrize("other", [b"", b"AC", b"ACGA", b"ACGTA"])
def test_a_wrong_output_stops_a_benchmark(tmp_path, other):
    (tmp_path / "a").write_bytes(b"ACGT")
    (tmp_path / "b").write_bytes(other)
    require_same(tmp_path / "a", tmp_path / "a")
    with pytest.raises(BenchError, match="differs"):
        require_same(tmp_path / "a", tmp_path / "b")


def test_an_unfinished_input_is_not_reused(tmp_path):
    bench = Bench(tmp_path, tmp_path, tmp_path, tmp_path, quick=True)
    with pytest.raises(ZeroDivisionError):
        bench.cached("input", lambda path: path.write_text("half") / 0)
    for text in ("whole", "again"):
        assert bench.cached("input", lambda path, t=text: path.write_text(t)).read_text() == "whole"


def test_a_topic_rewrites_only_its_own_section(tmp_path):
    path = tmp_path / "benchmarks.md"
    kept = page.section("late", 20, "Late topic", ["kept words"], ())
    page.update(path, kept)
    for words in ("stale words", "fresh words"):
        page.update(path, page.section("early", 5, "Early topic", [words], ()))
    text = path.read_text(encoding="utf-8")
    assert "stale words" not in text
    assert text.index("fresh words") < text.index(kept)
    assert text.count("- [Late topic](#late-topic)") == 1


@pytest.mark.parametrize(
    ("goal", "code"),
    [
        (Target("the figure", 1.0, 2), 0),
        (Target("the figure", 3.0, 2), 1),
        (Target("the figure", 1.0, 2, at_least=True), 1),
    ],
)
def test_limits_decide_a_check_and_stay_off_the_page(tmp_path, monkeypatch, capsys, goal, code):
    topic = SimpleNamespace(
        __name__="bench.fake",
        TITLE="Fake",
        ORDER=1,
        run=lambda bench: [f"{bench.rounds()} rounds", targets(goal)],
    )
    (tmp_path / "bench").mkdir()
    (tmp_path / "bench" / "fake.py").touch()
    monkeypatch.setattr(command, "ROOT", tmp_path)
    monkeypatch.setattr(command, "_load", lambda name: topic)
    monkeypatch.setattr(command.genomes, "fetch", lambda folder: None)
    monkeypatch.delenv("GPUCOMP_BENCH_WORK", raising=False)

    monkeypatch.setattr(sys, "argv", ["bench", "--check", "fake"])
    assert command.main() == code
    assert "the figure" in capsys.readouterr().out
    assert not (tmp_path / "docs").exists()

    monkeypatch.setattr(sys, "argv", ["bench", "fake", "--repeats", "2"])
    assert command.main() == 0
    text = (tmp_path / "docs" / "benchmarks.md").read_text(encoding="utf-8")
    assert "2 rounds" in text
    assert "`python -m bench fake --repeats 2`" in text
    assert "the figure" not in text


def test_only_the_installed_peers_run(tmp_path, monkeypatch):
    # Its archive is the listed files, joined.
    mbgc = tmp_path / "mbgc"
    mbgc.write_text('#!/bin/sh\nshift $(($# - 2))\nxargs cat < "$1" > "$2"\n')
    mbgc.chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setattr(shutil, "which", {"mbgc": str(mbgc)}.get)
    pair = Pair(tmp_path / "a.fa", tmp_path / "b.fa")
    pair.source.write_text(">a\nACGT\n")
    pair.reference.write_text(">b\nACGTACGT\n")

    tools = peers.Peers(tmp_path)
    assert tools.as_they_are(pair) == tools.at_their_best(pair) == {"mbgc": 8}
    assert "left out: `rdiff`, `rsync -z`, `zsync`" in peers.notes()[-1]


def test_the_break_even_speed_pays_for_the_extra_time():
    assert break_even(25_000_000, 2.0) == pytest.approx(100)
    assert break_even(25_000_000, -0.1) == inf


def test_a_haplotype_has_its_own_side_of_the_calls():
    vcf = [
        line.replace(b" ", b"\t")
        for line in [
            b"##fileformat=VCFv4.2",
            b"#CHROM POS ID REF ALT QUAL FILTER INFO FORMAT other one",
            b"20 11 . A T,G . . . GT 0|0 1|2",
            b"20 13 . GTA G . . . GT 1|1 1|0",
            b"20 14 . T TCC . . . GT 0|0 1|1",
        ]
    ]
    assert human.haplotype(b"ACGTAC", 10, vcf, "one", 0) == b"TCGC"
    assert human.haplotype(b"ACGTAC", 10, vcf, "one", 1) == b"GCGTCCAC"
    with pytest.raises(BenchError, match="another reference"):
        human.haplotype(b"CCGTAC", 10, vcf, "one", 0)
