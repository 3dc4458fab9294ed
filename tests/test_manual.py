"""The manual's examples run, and its links lead somewhere."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests.conftest import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", (ROOT / page).read_text(), re.M | re.S)


@pytest.fixture
def checkout(tmp_path):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    return tmp_path


@pytest.mark.parametrize("page", ["README.md", "docs/usage.md"])
def test_the_commands_run(page, checkout):
    # Installing is the subject of test_install.py.
    script = "".join(block for block in blocks(page, "sh") if block.startswith("gpucomp"))
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    subprocess.run(
        ["bash", "-ec", script], cwd=checkout, env=os.environ | {"PATH": path}, check=True
    )
    originals = {genome.read_bytes() for genome in (ROOT / "examples").glob("*.fna")}
    restored = [genome.read_bytes() for genome in checkout.glob("*.fna")]
    restored += [genome.read_bytes() for genome in checkout.glob("genomes/*.fna")]
    assert restored
    assert set(restored) <= originals


def test_the_python_example_runs(checkout):
    (example,) = blocks("docs/api.md", "python")
    subprocess.run([sys.executable, "-c", example], cwd=checkout, check=True)
    assert (checkout / "england.fna").read_bytes() == (ROOT / "examples/England1.fna").read_bytes()


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.M)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    assert f"docs/{page.name}" in PAGES[0].read_text() or page == PAGES[0]
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"
