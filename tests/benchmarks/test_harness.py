"""A published figure is only as good as the harness that measured it."""

import sys

import pytest

from bench import page
from bench.harness import Bench, BenchError, Run, Target, measure, race, require_same, targets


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
    goals = targets(Target("a", 1.0, 2), Target("b", 3.0, 2), Target("c", 3.0, 2, at_least=True))
    kept = page.section("late", 20, "Late topic", [goals], ())
    page.update(path, kept)
    for words in ("stale words", "fresh words"):
        page.update(path, page.section("early", 5, "Early topic", [words], ()))
    text = path.read_text(encoding="utf-8")
    assert "stale words" not in text
    assert text.index("fresh words") < text.index(kept)
    assert text.count("| [Late topic](#late-topic) | 2 of 3 |") == 1
