"""Which records a file has, and in what order, for a cost that follows the change.

A tree of hashes covers the list of records. A receiver looks for each node among the stretches of
its own list, at any offset, and reads syndromes only for the children of those that it lacks.
"""

from collections.abc import Iterator

import numpy as np

from gpucomp.arrays import Indices
from gpucomp.device import Backend
from gpucomp.mirroring.updates.records import Hashes
from gpucomp.mirroring.updates.sidecar import FAN_OUT, Sidecar, SidecarShape, completed, syndromes

_BASE, _MODULUS = 0x9E3779B97F4A7C15, 1 << 64


class _StretchHashes:
    """The hash of the stretch from record i is the sum of h[i + k] · base^k."""

    def __init__(self, hashes: Hashes, mask: np.uint64) -> None:
        self._mask = mask
        self._sums = np.append(np.uint64(0), np.cumsum(hashes * _powers(_BASE, len(hashes))))
        self._inverses = _powers(pow(_BASE, -1, _MODULUS), len(hashes))

    def of(self, span: int) -> Hashes:
        sums = self._sums[span:] - self._sums[:-span]
        hashes: Hashes = sums * self._inverses[: len(sums)] & self._mask
        return hashes


def _powers(base: int, count: int) -> Hashes:
    factors = np.full(count, base % _MODULUS, np.uint64)
    factors[:1] = 1
    return np.cumprod(factors, dtype=np.uint64)


def levels_of(hashes: Hashes, backend: Backend) -> Iterator[bytes]:
    shape = SidecarShape(len(hashes))
    stretches = _StretchHashes(hashes, shape.mask)
    for span in shape.spans:
        sent = stretches.of(span)[::span][shape.is_sent(span)]
        yield syndromes(sent, shape.hash_bytes, len(sent), backend)


def find(sought: Hashes, among: Hashes) -> Indices:
    """The first place of each, or -1."""
    if not len(among) or not len(sought):
        return np.full(len(sought), -1)
    order = np.argsort(among, kind="stable")
    places = order[np.minimum(among.searchsorted(sought, sorter=order), len(among) - 1)]
    return np.where(among[places] == sought, places, -1)


def match(sidecar: Sidecar, old: Hashes, backend: Backend) -> tuple[Hashes, Indices]:
    """Each record's hash, and its number among the old ones, or -1."""
    shape, size = sidecar.shape, sidecar.shape.hash_bytes
    stretches, origins = _StretchHashes(old, shape.mask), np.full(shape.records, -1)
    nodes = np.empty(0, np.uint64)
    for span, start in zip(shape.spans, sidecar.levels, strict=True):
        # 1. The nodes under one that was found are old stretches too.
        held, is_sent, parents = stretches.of(span), shape.is_sent(span), nodes
        firsts = origins[::span][: len(is_sent)]
        is_lost = firsts < 0
        nodes = np.zeros(len(firsts), np.uint64)
        nodes[~is_lost] = held[firsts[~is_lost]]

        # 2. The others are erasures.
        lost = np.flatnonzero(is_lost[is_sent])
        prefix = sidecar.top
        if span != shape.spans[0]:
            (prefix,) = sidecar.read([range(start, start + len(lost) * size)])
        nodes[is_sent] = completed(nodes[is_sent], lost, prefix, size, backend)
        children = nodes[: len(parents) * FAN_OUT].reshape(-1, FAN_OUT)
        weights = _powers(pow(_BASE, span, _MODULUS), FAN_OUT)
        children[:, 0] = parents - children[:, 1:] @ weights[1:] & shape.mask

        # 3. Look for them.
        lost = np.flatnonzero(is_lost)
        found = find(nodes[lost], held)
        by_node = origins[: len(nodes) * span].reshape(-1, span)
        by_node[lost[found >= 0]] = found[found >= 0, None] + np.arange(span)
    return nodes, origins
