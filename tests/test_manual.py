"""Every command in the manual runs, or is listed here with a reason. Its links lead somewhere.

A page's commands run in order, in one shell and a folder of their own. A server on loopback serves
that folder, and stands in for example.org.
"""

import dataclasses
import gzip
import os
import re
import shutil
import subprocess
import sys
from functools import cache
from pathlib import Path

import pytest

import gpucomp
from examples.serve import serve
from gpucomp.limits import MAX_PANGENOME_BASES, MAX_WHOLE_GENOME_BYTES
from tests.conftest import ROOT

PAGES = [
    "README.md",
    "CHANGELOG.md",
    *sorted(str(page.relative_to(ROOT)) for page in ROOT.glob("docs/**/*.md")),
    *sorted(str(page.relative_to(ROOT)) for page in ROOT.glob("examples/**/README.md")),
]
PACKAGE = ROOT / "gpucomp"
LANGUAGES = {"sh", "console", "python", "json", "text", "yaml"}
USER_PAGES = [
    f"docs/{name}.md" for name in ["publish", "mirror", "pull", "one-way", "batch", "reference"]
]
OPTIONAL = {"curl", "jq", "rsync"}
PROGRAMS = {
    "gpucomp",
    "awk",
    "cat",
    "cmp",
    "echo",
    "export",
    "find",
    "printf",
    "sort",
    "tar",
}
NOT_RUN = {
    r"^pip install ": "installs; tests/test_install.py does so in a clean venv",
    r"^make test\b": "installs, and .ci/run runs it",
    r"^snakemake ": "is slow to start; tests/test_snakemake.py runs the workflow",
    r"^sudo ": "needs root",
    r"^(docker|apptainer) ": "needs a container runtime; see tests/container/round_trip.sh",
    r"^sbatch ": "needs Slurm; the script that it submits is run",
    r"^dask |--scheduler ": "needs a cluster; tests/batch/test_cluster.py starts a local one",
    r"--backend cuda|--device \d": "needs a GPU",
    r"^gpucomp doctor\b": "times every kernel at length; tests/cli/test_doctor.py runs it small",
    r"^python -m bench ": "takes minutes, and downloads genomes",
    r" s3://": "needs a real bucket; tests/transport/test_s3.py uses a mock",
}
# What must have happened before a command, where the page only says so.
STAGING = {"jq": """sed -i '1s/"ok"/"failed"/' run.jsonl"""}
EXAMPLE_SITE = re.compile(r"(https://)?(data\.)?example\.org")
GENOMES = {genome.stem: genome.read_bytes() for genome in ROOT.glob("examples/*.fna")}
SAMPLE, MINE = GENOMES["England1"], GENOMES["EMC_2012"]


def text_of(page):
    return (ROOT / page).read_text(encoding="utf-8")


def blocks(page):
    return re.findall(r"^ *```(\w*)\n(.*?)^ *```", text_of(page), re.M | re.S)


def prose(page):
    return re.sub(r"^ *```.*?^ *```", "", text_of(page), flags=re.M | re.S)


def commands(page):
    """Each on one line, without its comment."""
    for language, block in blocks(page):
        if language in ("sh", "console"):
            for line in re.sub(r"\\\n|(?<=\|)\n", " ", block).splitlines():
                if language == "sh" or line.startswith("$ "):
                    yield from filter(None, [re.sub(r"^\$ |(^| )#.*", "", line).strip()])


def runnable(page):
    return [line for line in commands(page) if not any(re.search(p, line) for p in NOT_RUN)]


def programs(line):
    """Those that a line starts. serve.py only runs the rest of its line."""
    line = re.sub(r"'[^']*'|python examples/serve.py \S+", "", line)
    steps = re.split(r"&&|[|;]|\$\(", line)
    return {found[1] for step in steps if (found := re.match(r"\s*(?:\w+=\S*\s*)*+(\S+)", step))}


def givens(page):
    """The files that a page speaks of as the reader's own."""
    files = {"sample.fa": SAMPLE, "mine.fa": MINE, "refs/mine.fa": MINE, "token.txt": b"dummy"}
    if page in ("docs/publish.md", "docs/reference.md", "docs/batch.md"):
        folder = "genomes" if page == "docs/batch.md" else "assemblies"
        files |= {f"{folder}/{name}.fa.gz": gzip.compress(data) for name, data in GENOMES.items()}
    if page == "docs/mirror.md":
        files |= {f"site/{name}.fa.gpz": gpucomp.compress(data) for name, data in GENOMES.items()}
    if page == "docs/one-way.md":
        files |= {"aligned.fa": SAMPLE, "reference.fa": SAMPLE.replace(b"ACGT", b"AGGT", 9)}
    if page == "docs/pull.md":
        files["human.fa.gpz"] = gpucomp.compress(b">chr1\n" + SAMPLE.split(b"\n", 1)[1])
    return files


@pytest.fixture
def folder(page, tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    for name, content in givens(page).items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_bytes(content)
    if (tmp_path / "site").exists():
        gpucomp.index(tmp_path / "site")
    return tmp_path


def run(command, folder):
    """Whatever genomes it leaves must be whole."""
    environment = os.environ | {
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
        "XDG_CACHE_HOME": str(folder / ".cache"),
        "NETRC": os.devnull,
        "no_proxy": "127.0.0.1",
        "SLURM_ARRAY_TASK_COUNT": "2",
        "SLURM_ARRAY_TASK_ID": "1",
    }
    done = subprocess.run(
        command, cwd=folder, env=environment, stdin=subprocess.DEVNULL, capture_output=True
    )
    assert done.returncode == 0, done.stderr.decode(errors="replace")
    for genome in {*folder.rglob("*.fa"), *folder.rglob("*.fna")} - {folder / "reference.fa"}:
        rest = genome.read_bytes()
        for original in GENOMES.values():
            rest = rest.replace(original, b"")
        assert genome.stat().st_size, genome.name
        assert not rest, genome.name


@pytest.mark.parametrize("page", [page for page in PAGES if runnable(page)])
def test_the_commands_run(page, folder):
    lines = runnable(page)
    used = {name for line in lines for name in programs(line)}
    assert used <= PROGRAMS | OPTIONAL, "add it to PROGRAMS, or to NOT_RUN with a reason"
    absent = {name for name in used & OPTIONAL if not shutil.which(name)}
    lines = [line for line in lines if not programs(line) & absent]
    script = "\n".join(f"{STAGING.get(line.split()[0], '')}\n{line}" for line in lines)
    assert "://" not in EXAMPLE_SITE.sub("", script), "only example.org is served"
    with serve(folder) as server:
        script = EXAMPLE_SITE.sub(server.url.rstrip("/"), script)
        run(["bash", "-exo", "pipefail", "-c", script], folder)
    if absent:
        pytest.skip(f"{', '.join(absent)} is not installed; the other commands ran")


@pytest.mark.parametrize("page", [page for page in PAGES if "python" in dict(blocks(page))])
def test_the_python_runs(page, folder):
    script = "".join(block for language, block in blocks(page) if language == "python")
    assert "://" not in script
    run([sys.executable, "-c", script], folder)


def test_each_reason_for_not_running_is_needed():
    shown = [line for page in PAGES for line in commands(page)]
    assert [each for each in NOT_RUN if not any(re.search(each, line) for line in shown)] == []


@pytest.mark.parametrize("page", PAGES)
def test_no_command_hides_in_another_kind_of_block(page):
    assert {language for language, _ in blocks(page)} <= LANGUAGES
    others = [block for language, block in blocks(page) if language == "text"]
    others += re.findall(r"^    +(.*)", prose(page), re.M)
    command = r"^(\$|gpucomp|python|pip|make|sudo|docker|git) "
    assert [block for block in others if re.search(command, block, re.M)] == []


@cache
def help_of(*command):
    return subprocess.run(
        [sys.executable, "-m", "gpucomp", *command, "--help"],
        capture_output=True,
        text=True,
        check=True,
    ).stdout


@pytest.mark.parametrize("page", PAGES)
def test_what_is_not_run_names_real_commands_and_flags(page):
    """Code in quotation marks is a string, not a command."""
    spans = re.findall(r'("?)`([^`]+)`', prose(page))
    lines = [span for is_string, span in spans if not is_string]
    lines += set(commands(page)) - set(runnable(page))
    for name, rest in re.findall(r"^gpucomp ([a-z]+)(.*)", "\n".join(lines), re.M):
        assert re.search(rf"^\W+{name}  ", help_of(), re.M), name
        for flag in re.findall(r"(?<![\w-])--?[a-z][\w-]*", rest):
            assert re.search(rf"(?<![\w-]){flag}(?![\w-])", help_of(name)), f"{name} {flag}"


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.M)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", text_of(page)):
        target = (ROOT / page).parent / path if path else ROOT / page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def test_every_page_can_be_reached_from_the_readme():
    reached = [ROOT / "README.md"]
    for page in reached:
        for path in re.findall(r"\]\((?!https?:)([^)#\s]+\.md)", page.read_text(encoding="utf-8")):
            if (target := (page.parent / path).resolve()).exists() and target not in reached:
                reached.append(target)
    assert set(ROOT.glob("docs/**/*.md")) <= set(reached)


@pytest.mark.parametrize("page", PAGES)
def test_source_paths_exist(page):
    """Each starts at the top of the checkout, or of the package."""
    paths = re.findall(r"`([\w./-]*/[\w./-]*)[`:]", prose(page))
    pattern = r"(gpucomp|kernels|tests|bench|docs)/(?!data/)|.*\.(py|[ch]pp|cuh?)$"
    missing = [
        path
        for path in paths
        if re.match(pattern, path) and not any((top / path).exists() for top in (ROOT, PACKAGE))
    ]
    assert missing == []


def test_the_pages_that_comments_name_exist():
    sources = [ROOT / "Dockerfile", *ROOT.glob("kernels/*/*")]
    sources += [
        file for top in ("gpucomp", "bench", "tests") for file in ROOT.glob(f"{top}/**/*.py")
    ]
    texts = (source.read_text(encoding="utf-8") for source in sources)
    named = {page for text in texts for page in re.findall(r"docs/[\w/-]+\.md", text)}
    assert named - set(PAGES) == set()


def test_the_map_of_the_code_has_every_folder():
    section = text_of("docs/internals/how-it-works.md").split("## The code")[1].split("\n## ")[0]
    folders = {f"{each.parent.relative_to(PACKAGE)}/" for each in PACKAGE.glob("*/**/__init__.py")}
    assert set(re.findall(r"`(?!kernels/|tests/|gpucomp/)([\w/]+/)`", section)) == folders


def test_the_reference_has_every_public_name_and_field():
    words = set(re.findall(r"`(\w+)", prose("docs/reference.md")))
    classes = filter(dataclasses.is_dataclass, (getattr(gpucomp, n) for n in gpucomp.__all__))
    fields = {field.name for each in classes for field in dataclasses.fields(each)}
    assert {*gpucomp.__all__, *fields} - words == set()


def test_the_reference_gives_each_command_its_own_flags():
    rows = re.findall(r"^\| (?:`([a-z]+)` )?\|.*\| (`-.*)", text_of("docs/reference.md"), re.M)
    assert len(rows) > 10
    command = ""
    for name, flags in rows:
        command = name or command
        assert set(re.findall(r"[\w-]+", flags)) <= set(re.findall(r"[\w-]+", help_of(command)))


def test_the_reference_gives_the_caps_on_a_mirrors_memory():
    text = text_of("docs/reference.md")
    assert 2 ** int(re.search(r"distinct sequence \| 2\^(\d+)", text)[1]) == MAX_PANGENOME_BASES
    assert f"| {MAX_WHOLE_GENOME_BYTES >> 20} MiB of memory" in text


def test_a_newcomer_can_finish_the_pages_for_users():
    assert len(text_of("README.md").splitlines()) < 100
    assert sum(len(text_of(page).splitlines()) for page in USER_PAGES) <= 600


def test_the_glossary_gives_each_term_once():
    terms = re.findall(
        r"\*\*(.+?)\*\*", text_of("docs/internals/how-it-works.md").split("## Glossary")[1]
    )
    assert len(terms) == len(set(terms))
