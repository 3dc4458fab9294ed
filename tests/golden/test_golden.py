"""Archives written by released versions. Every later version must open them as they are.

The two `search` archives hold exactly the parity that the format's search needs, so a search that
finds less fails on them. A reference given as a number is `generated_reference` of that many bases.
"""

import json
from hashlib import sha256
from pathlib import Path

import pytest

import gpucomp
from gpucomp import vectors
from gpucomp.archive.container import Kind, unpack
from tests.golden.generated import generated_reference

FOLDER = Path(__file__).parent / "v1"
MANIFEST = json.loads((FOLDER / "manifest.json").read_text())


def test_every_kind_is_here_unchanged():
    archives = {path.name: path.read_bytes() for path in FOLDER.glob("*.gpz")}
    pinned = {name: entry["sha256"] for group in MANIFEST.values() for name, entry in group.items()}
    assert {name: sha256(archive).hexdigest() for name, archive in archives.items()} == pinned
    assert {unpack(archive, name).header.kind for name, archive in archives.items()} == set(Kind)


@pytest.mark.parametrize(
    ("name", "backend_name"),
    [(name, "cpu") for name in MANIFEST["files"]]
    + [(name, "numpy") for name in MANIFEST["files"] if "large" not in name],
)
def test_it_opens(name, backend_name):
    entry = MANIFEST["files"][name]
    reference = entry.get("reference")
    if isinstance(reference, int):
        reference = generated_reference(reference)
    elif reference is not None:
        reference = FOLDER / reference
    earlier = [FOLDER / part for part in entry.get("with", [])]
    archive = (FOLDER / name).read_bytes()
    restored = gpucomp.decompress(archive, reference, top_ups=earlier, backend=backend_name)
    assert sha256(restored).hexdigest() == entry["original_sha256"]


@pytest.mark.parametrize("name", MANIFEST["vectors"])
def test_the_vector_opens(name):
    entry = MANIFEST["vectors"][name]
    references = vectors.ReferenceSet(entry["set"])
    archive = (FOLDER / name).read_bytes()
    assert (
        vectors.decode(vectors.Code.from_bytes(archive), entry["reference"], references=references)
        == entry["vector"]
    )


def test_the_encoder_has_not_drifted():
    assert (
        gpucomp.compress((FOLDER / "sample.fa").read_bytes())
        == (FOLDER / "complete.gpz").read_bytes()
    )
