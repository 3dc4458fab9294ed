from types import SimpleNamespace

import pytest

from examples import serve
from gpucomp import GpucompError
from gpucomp.cli.app import app_for
from gpucomp.cli.console import set_quiet
from tests.library.family import GENOMES, publish, put
from tests.mirroring.support import EVERYTHING, PLAIN


@pytest.fixture
def in_tmp_path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("no_proxy", "127.0.0.1")


@pytest.fixture
def site(in_tmp_path):
    put("site", PLAIN)
    publish("site", GENOMES | {"notes.txt": EVERYTHING["notes.txt"]})
    return "site"


@pytest.fixture
def url(site):
    with serve.serve(site) as server:
        yield server.url


@pytest.fixture
def mirror_command(site, capsys):
    """Runs `gpucomp mirror site -o out` in this process, and checks its exit code."""

    def command(*flags, code=0):
        arguments = ["mirror", site, "-o", "out", *flags]
        with pytest.raises((SystemExit, GpucompError)) as ending:
            app_for(arguments)(arguments)
        set_quiet(False)
        out, err = capsys.readouterr()
        is_error = isinstance(ending.value, GpucompError)
        assert (ending.value.exit_code if is_error else ending.value.code) == code, err
        return SimpleNamespace(out=out, err=err + str(ending.value) if is_error else err)

    return command
