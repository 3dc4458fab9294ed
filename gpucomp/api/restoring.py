"""From an archive and references to the original's bytes."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial

import numpy as np

from gpucomp import sequence, tree
from gpucomp.api.content import Fingerprint
from gpucomp.api.options import Runtime
from gpucomp.archive.container import Archive, Kind
from gpucomp.arrays import Words, ceil_div
from gpucomp.errors import ReferenceMismatchError, UsageError
from gpucomp.files.naming import BytesLike
from gpucomp.fraction import percent, round_up
from gpucomp.library.references import Reader
from gpucomp.tree.parts import JoinedParts

Render = Callable[[], Iterable[BytesLike]]


class TooFarError(ReferenceMismatchError):
    """The reference was read, and the parity did not make up the difference."""


class Original:
    """A decoded file, still packed. Its bytes are made afresh for each pass over them."""

    def __init__(
        self, archive: Archive, render: Render, runtime: Runtime, checked: bool = False
    ) -> None:
        self._archive = archive
        self._render = render
        self._progress = runtime.progress
        self._checked = checked

    def chunks(self) -> Iterator[BytesLike]:
        """The bytes, then an error if they were wrong. Call `check` first if that is too late."""
        if self._checked:
            yield from self._render()
            return
        fingerprint = Fingerprint()
        header = self._archive.header
        for chunk in fingerprint.through(self._render()):
            self._progress("restoring", fingerprint.size / max(header.size, 1))
            yield chunk
        if (fingerprint.size, fingerprint.digest) != (header.size, header.digest):
            raise self._archive.damaged("what it restores fails its digest")
        self._checked = True

    def check(self) -> None:
        if not self._checked:
            deque(self.chunks(), maxlen=0)


def decode(
    archives: Sequence[Archive], references: Reader, runtime: Runtime, metered: bool = False
) -> Original:
    """Decode an archive and its top-ups. If `metered`, read no more parity than is needed."""
    archive = archives[0]
    if archive.header.kind in (Kind.TREE, Kind.TOP_UP) or len(archives) > 1:
        return _decode_tree(archives, references, runtime, metered)
    if archive.header.kind == Kind.HAMMING:
        return _decode_hamming(archive, references, runtime)
    if archive.header.kind == Kind.VECTOR:
        archive.verify()
        raise UsageError(f"{archive.name} holds one vector: open it with `gpucomp vectors decode`")
    from gpucomp.stored import scheme as stored

    return Original(archive, partial(stored.decode, archive.parity, archive.header.size), runtime)


def _no_reference(archive: Archive) -> ReferenceMismatchError:
    return ReferenceMismatchError(
        f"{archive.name} needs a reference: give one similar to the original with --ref"
    )


def _decode_tree(
    archives: Sequence[Archive], references: Reader, runtime: Runtime, metered: bool
) -> Original:
    def verify() -> None:
        for archive in archives:
            archive.verify()

    backend = runtime.backend
    parts = JoinedParts(archives, metered)
    if not metered:
        verify()
    layout = sequence.Layout(parts.base.side, parts.base.header.size, parts.shape.count)
    if not parts.complete and not references.given:
        raise _no_reference(parts.base)
    reference = None
    if references.given and (metered or not parts.complete):
        reference = references.pooled(backend)

    words = tree.decode(parts.shape, parts, reference, backend, runtime.progress)
    if isinstance(words, tree.Shortfall):
        if metered:
            verify()
        if reference is not None and not reference.length:
            raise ReferenceMismatchError(
                f"the reference has no A, C, G or T, so it cannot open {parts.base.name}"
            )
        raise _too_far(parts, words)
    return Original(parts.base, partial(layout.restore, words, backend), runtime)


def _too_far(parts: JoinedParts, shortfall: tree.Shortfall) -> TooFarError:
    unmatched = round_up(shortfall.unmatched(parts.shape))
    return TooFarError(
        f"the reference is too far from the original for {parts.base.name}: the parity ran out "
        f"with {percent(unmatched)} of the bases unmatched.\n"
        + ("Is it the right reference? " if unmatched > 0.9 else "")
        + f"Ask the sender for {shortfall.suggest(parts.shape, parts.allowance)} "
        "(--after sends only the difference), or use a closer reference."
    )


def _decode_hamming(archive: Archive, references: Reader, runtime: Runtime) -> Original:
    from gpucomp import hamming
    from gpucomp.hamming.projection import project

    backend, header = runtime.backend, archive.header
    plan = hamming.Plan.from_bytes(header.parameters)
    side, parity = archive.side, archive.parity
    is_bits = plan.width == 1
    if len(parity) != plan.parity_bytes or (is_bits and (side or plan.length != 8 * header.size)):
        raise archive.damaged("its plan disagrees with its header")
    layout = None if is_bits else sequence.Layout(side, header.size, plan.length)

    # What a reference lacks counts as differences, so a forged length allocates nothing.
    shortest = plan.length - plan.budget
    guesses: Iterable[Words]
    if shortest <= 0:
        guesses = [np.zeros(ceil_div(plan.length * plan.width, 32), dtype=np.uint32)]
    elif not references.given:
        raise _no_reference(archive)
    elif layout is None:
        guesses = (
            _fitted(bits, header.size) for bits in references.bits() if 32 * len(bits) >= shortest
        )
    else:
        guesses = (
            project(bases, layout, backend)
            for bases in references.genomes(backend)
            if bases.positions >= shortest
        )

    for guess in guesses:
        words = hamming.decode(parity, plan, guess, backend, runtime.progress)
        if words is None:
            continue
        render: Render = partial(_bytes_of, words, header.size)
        if layout is not None:
            render = partial(layout.restore, words, backend)
        # Past the budget the outer code may settle on another word, and only the digest can tell.
        fingerprint = Fingerprint()
        deque(fingerprint.through(render()), maxlen=0)
        if fingerprint.digest == header.digest:
            return Original(archive, render, runtime, checked=True)
    if shortest <= 0:
        raise archive.damaged("what it restores fails its digest")
    raise TooFarError(
        f"the reference is too far from the original for {archive.name}, which allows "
        f"{plan.budget:,} changed {'bits' if layout is None else 'bases'} and no shifts.\n"
        "Ask the sender for a larger -p" + ("." if layout is None else ", or for --scheme tree.")
    )


def _fitted(bits: Words, size: int) -> Words:
    """Cut or pad with zeros to `size` bytes."""
    words = np.zeros(ceil_div(size, 4), dtype=np.uint32)
    shared = bits.view(np.uint8)[:size]
    words.view(np.uint8)[: len(shared)] = shared
    return words


def _bytes_of(words: Words, size: int) -> list[BytesLike]:
    return [words.view(np.uint8)[:size].data]
