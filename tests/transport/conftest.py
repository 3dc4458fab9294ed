import os
import shutil
import subprocess
from contextlib import ExitStack

import pytest

from bench import nginx as real_server
from gpucomp.transport import host
from gpucomp.transport.connections import process_connections
from gpucomp.transport.source import open_source
from tests.transport.scripted import ScriptedServer


@pytest.fixture(autouse=True)
def no_proxies(monkeypatch):
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)


@pytest.fixture(autouse=True)
def no_credentials(monkeypatch, tmp_path):
    monkeypatch.setenv("NETRC", str(tmp_path / "netrc"))
    monkeypatch.delenv("CURL_CA_BUNDLE", raising=False)
    monkeypatch.delenv("GPUCOMP_TOKEN", raising=False)
    monkeypatch.delenv("GPUCOMP_TOKEN_HOST", raising=False)


@pytest.fixture(autouse=True)
def short_pauses(monkeypatch):
    for name in ("PAUSES", "FAULT_PAUSES"):
        monkeypatch.setattr(host, name, (0.001,) * len(getattr(host, name)))
    monkeypatch.setattr(host, "STARTING_SECONDS", 0)


@pytest.fixture(autouse=True)
def no_memory_of_hosts():
    """A port may be one that an earlier test used."""
    process_connections.cache_clear()
    yield
    process_connections().close()
    process_connections.cache_clear()


@pytest.fixture
def stack():
    with ExitStack() as stack:
        yield stack


@pytest.fixture
def notices():
    return []


@pytest.fixture
def open_url(stack, notices):
    return lambda url: stack.enter_context(open_source(url, notices.append))


@pytest.fixture
def site(tmp_path):
    """The folder that `nginx` serves."""
    (tmp_path / "site").mkdir()
    return tmp_path / "site"


@pytest.fixture
def nginx(stack, site):
    if real_server.PROGRAM is None:
        pytest.skip("nginx is not installed")
    return lambda *args, **options: stack.enter_context(real_server.serve(site, *args, **options))


@pytest.fixture
def certificate(tmp_path):
    if not shutil.which("openssl"):
        pytest.skip("openssl is not installed")
    request = "openssl req -x509 -nodes -newkey ec -pkeyopt ec_paramgen_curve:prime256v1"
    subject = "-subj /CN=test -addext subjectAltName=IP:127.0.0.1 -keyout -"
    made = subprocess.run(f"{request} {subject}".split(), check=True, capture_output=True)
    (tmp_path / "server.pem").write_bytes(made.stdout)
    return tmp_path / "server.pem"


@pytest.fixture
def scripted(stack):
    return lambda *script, **options: stack.enter_context(ScriptedServer(script, **options))
