"""Small JSON files in the user's cache, each named after all that its content depends on.

No name holds the host's, so containers and the nodes of a cluster share what holds for them all.
"""

import json
import os
from contextlib import suppress
from pathlib import Path
from typing import Any

from blake3 import blake3


def name_of(topic: str, *conditions: object) -> str:
    return f"{topic}-{blake3(json.dumps(conditions).encode()).hexdigest(12)}.json"


def read(name: str) -> dict[str, Any]:
    """It is empty if the file is missing or damaged."""
    with suppress(OSError, RuntimeError, ValueError):
        if isinstance(content := json.loads((_folder() / name).read_bytes()), dict):
            return content
    return {}


def write(name: str, content: dict[str, Any]) -> Path | None:
    """Replace the file at one stroke, and give its path; or None if it cannot be written."""
    from tempfile import TemporaryDirectory

    with suppress(OSError, RuntimeError):  # RuntimeError: the user has no home
        folder = _folder()
        folder.mkdir(parents=True, exist_ok=True)
        with TemporaryDirectory(dir=folder) as drafts:
            Path(drafts, name).write_text(json.dumps(content, indent=1) + "\n")
            return Path(drafts, name).replace(folder / name)
    return None


def _folder() -> Path:
    given = os.environ.get("XDG_CACHE_HOME", "")
    return (Path(given) if os.path.isabs(given) else Path.home() / ".cache") / "gpucomp"
