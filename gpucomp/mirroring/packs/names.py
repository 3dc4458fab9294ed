"""The files in a site's gpucomp.packs/, each named by a digest and by its kind."""

from gpucomp.files.naming import PACKS_NAME

GENOMES, STARTERS, SIDECAR = ".pack", ".start", ".updates"


def path_in_site(name: bytes, kind: str) -> str:
    return f"{PACKS_NAME}/{name.hex()}{kind}"
