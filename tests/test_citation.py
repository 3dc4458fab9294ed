"""A release changes the version in two places."""

import gpucomp
from tests.conftest import ROOT


def test_the_citation_has_the_packages_version():
    assert f"version: {gpucomp.__version__}" in (ROOT / "CITATION.cff").read_text().splitlines()
