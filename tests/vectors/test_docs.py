"""docs/internals/paper.md cites only what exists, and its examples run."""

import re
import shlex
import subprocess
from pathlib import Path

ROOT = Path(__file__).parents[2]
PAGE = (ROOT / "docs" / "internals/paper.md").read_text(encoding="utf-8")


def definitions(path):
    files = path.rglob("*.py") if path.is_dir() else [path]
    source = "".join(file.read_text(encoding="utf-8") for file in files)
    return set(re.findall(r"(?:def|class) (\w+)", source))


def example(language):
    return re.search(f"```{language}\n(.*?)```", PAGE, re.DOTALL)[1]


def test_every_cited_file_exists():
    quoted = re.findall(r"`((?:gpucomp|kernels|tests|bench)/[\w/.]+)", PAGE)
    shown = [f"docs/{image}" for image in re.findall(r"figures/[\w.]+", PAGE)]
    assert len(quoted) > 10
    assert [path for path in quoted + shown if not (ROOT / path).exists()] == []


def test_every_cited_test_exists():
    cited = re.findall(r"`(?:([\w/.]+)::)?(test_\w+)`", PAGE)
    known = {file: definitions(ROOT / (file or "tests")) for file in dict(cited)}
    assert len(cited) > 20
    assert [name for file, name in cited if name not in known[file]] == []


def test_every_class_and_function_in_the_map_exists():
    section = PAGE.split("## From the paper to the code")[1].split("\n## ")[0]
    cited = re.findall(r"`(?!test_)(\w+)(?:\.(\w+))?`", section)
    assert len(cited) > 5
    assert {name for names in cited for name in names if name} <= definitions(ROOT / "gpucomp")


def test_the_library_example_runs():
    names = {}
    exec(example("python"), names)
    assert names["received"] == names["code"]


def test_the_commands_print_what_is_shown(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for step in example("console").split("$ ")[1:]:
        line, shown = step.split("\n", 1)
        if line.startswith("gpucomp"):
            assert command(*shlex.split(line)[1:]) == (0, shown, "")
        else:
            subprocess.run(line, shell=True, check=True)
