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
from gpucomp.archive.container import unpack
from gpucomp.library.readers import READERS
from gpucomp.sequence.framing import FRAME_BYTES
from tests.api.kinds import in_frames
from tests.golden.generated import generated_reference
from tests.second_decoder.archive import decode

FOLDER = Path(__file__).parent / "v1"
MANIFEST = json.loads((FOLDER / "manifest.json").read_text())
FOLDER_2 = FOLDER.with_name("v2")
FILES_2 = json.loads((FOLDER_2 / "manifest.json").read_text())["files"]
FOLDER_3 = FOLDER.with_name("v3")
FILES_3 = json.loads((FOLDER_3 / "manifest.json").read_text())["files"]


@pytest.mark.parametrize(
    ("version", "folder", "groups"),
    [(1, FOLDER, MANIFEST.values()), (2, FOLDER_2, [FILES_2]), (3, FOLDER_3, [FILES_3])],
)
def test_every_kind_is_here_unchanged(version, folder, groups):
    archives = {path.name: path.read_bytes() for path in folder.glob("*.gpz")}
    pinned = {name: entry["sha256"] for group in groups for name, entry in group.items()}
    assert {name: sha256(archive).hexdigest() for name, archive in archives.items()} == pinned
    headers = [unpack(archive, name).header for name, archive in archives.items()]
    assert {(h.version, h.kind) for h in headers} == {key for key in READERS if key[0] == version}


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


@pytest.mark.parametrize("name", FILES_2)
def test_version_2_opens_in_every_decoder(name):
    entry = FILES_2[name]
    original = (FOLDER_2 / entry["original"]).read_bytes()
    assert sha256(original).hexdigest() == entry["original_sha256"]
    first, *top_ups = ((FOLDER_2 / part).read_bytes() for part in [*entry.get("with", []), name])
    reference = (FOLDER_2 / entry["reference"]).read_bytes() if "reference" in entry else None
    for backend in ("cpu", "numpy"):
        assert gpucomp.decompress(first, reference, top_ups=top_ups, backend=backend) == original
    assert decode(first, [reference] if reference else [], top_ups) == original


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("complete.gpz", {}),
        ("like.gpz", {"like": FOLDER / "near.fa"}),
        ("top-up.gpz", {"after": FOLDER / "planned.gpz"}),
    ],
)
def test_the_encoder_of_version_1_has_not_drifted(name, options):
    archive = gpucomp.compress((FOLDER / "sample.fa").read_bytes(), format=1, **options)
    assert archive == (FOLDER / name).read_bytes()


# The planner and zstd may change, so archives that depend on them are left out.
@pytest.mark.parametrize(
    "name", [name for name in FILES_2 if "flat" not in name and "planned" not in name]
)
def test_the_encoder_of_version_2_has_not_drifted(name):
    entry = FILES_2[name]
    options = dict(entry.get("options", {}))
    if "like" in options:
        options["like"] = FOLDER_2 / options["like"]
    options["after"] = [FOLDER_2 / part for part in entry.get("with", [])]
    original = (FOLDER_2 / entry["original"]).read_bytes()
    archive = in_frames(original, entry.get("frame_bytes", FRAME_BYTES), **options)
    assert archive == (FOLDER_2 / name).read_bytes()


@pytest.mark.parametrize("name", FILES_3)
def test_version_3_opens_in_every_decoder_and_has_not_drifted(name):
    entry, archive = FILES_3[name], (FOLDER_3 / name).read_bytes()
    original = (FOLDER_3 / entry["original"]).read_bytes()
    assert sha256(original).hexdigest() == entry["original_sha256"]
    assert gpucomp.decompress(archive) == decode(archive) == original
    assert in_frames(original, entry["frame_bytes"]) == archive
