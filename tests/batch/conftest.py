import signal
import sys
import threading

import pytest

from gpucomp.cli import main
from tests.batch.support import Ran, Rig


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    (tmp_path / "work").mkdir()
    monkeypatch.chdir(tmp_path / "work")


@pytest.fixture
def cli(monkeypatch, capfd):
    """Runs the command in this process."""
    # The idle threads that other tests leave would make every worker spawn, which is slow.
    monkeypatch.setattr(threading, "active_count", lambda: 1)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["gpucomp", *arguments])
        with pytest.raises(SystemExit) as stopped:
            main()
        return Ran(stopped.value.code or 0, *capfd.readouterr())

    handler = signal.getsignal(signal.SIGTERM)
    yield run
    signal.signal(signal.SIGTERM, handler)


@pytest.fixture
def rig(tmp_path):
    rig = Rig(tmp_path / "rig")
    yield rig
    rig.close()
