import signal
import sys

import pytest

from gpucomp.cli import main


@pytest.fixture
def command(monkeypatch, capsys):
    """Runs `gpucomp` in this process, and gives its exit code, output and errors."""
    monkeypatch.setattr(signal, "signal", lambda *_: None)

    def run(*words):
        monkeypatch.setattr(sys, "argv", ["gpucomp", *map(str, words)])
        with pytest.raises(SystemExit) as ended:
            main()
        return ended.value.code, *capsys.readouterr()

    return run
