"""Small simulated genomes, and ways to run the command and watch it."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

import gpucomp
from bench.simulate import fasta, mutate, random_bases

ROOT = Path(__file__).parents[2]
ANCESTOR = random_bases(6000, 1)
SMALL = {"distance": "1%", "novel": "1%"}
SMALL_FLAGS = ("-p", "1%", "--novel", "1%")


def genome(seed):
    return fasta([(f"sample {seed}", mutate(ANCESTOR, seed))])


def put(path, content):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_bytes(content)


def put_genomes(folder, count):
    for seed in range(count):
        put(f"{folder}/{seed:02}.fa", genome(seed))


def contents(folder):
    paths = (path for path in Path(folder).rglob("*") if path.is_file())
    return {str(path.relative_to(folder)): path.read_bytes() for path in paths}


def made_alone(folder, **options):
    """What the archives of a folder's files must be."""
    return {
        f"{name}.gpz": gpucomp.compress(content, **options)
        for name, content in contents(folder).items()
    }


def json_lines(path):
    return [json.loads(line) for line in Path(path).read_text().splitlines()]


def report():
    """The lines of run.jsonl, by input."""
    lines = json_lines("run.jsonl")
    by_input = {line["input"]: line for line in lines}
    assert len(by_input) == len(lines)
    return by_input


def statuses():
    return {name: line["status"] for name, line in report().items()}


def wait_until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "it did not happen in time"
        time.sleep(0.02)


class Ran(NamedTuple):
    code: int
    out: str
    err: str


class Rig:
    """Runs rigged.py as a process, in a process group of its own."""

    def __init__(self, folder):
        folder.mkdir(exist_ok=True)
        self._log = folder / "log"
        self._log.write_text("")
        self._processes = []
        paths = os.pathsep.join(filter(None, [str(ROOT), os.environ.get("PYTHONPATH")]))
        self.environment = {"RIG": str(folder), "PYTHONPATH": paths}

    def start(self, *arguments, **options):
        process = subprocess.Popen(
            [sys.executable, "-P", Path(__file__).with_name("rigged.py"), *arguments],
            env=os.environ | self.environment,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            start_new_session=True,
            **options,
        )
        self._processes.append(process)
        return process

    def finish(self, process, stdin=None):
        """This waits for the workers too, since they hold the same pipes."""
        out, err = process.communicate(stdin, timeout=120)
        assert "Traceback" not in err, err
        return Ran(process.returncode, out, err)

    def run(self, *arguments, stdin=None, **options):
        return self.finish(self.start(*arguments, **options), stdin)

    def events(self, kind):
        return [line for line in json_lines(self._log) if line["event"] == kind]

    def close(self):
        for process in self._processes:
            process.kill()
            process.wait()
