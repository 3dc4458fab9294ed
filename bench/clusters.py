"""Simulated reference sets for Constructions 1 and 2."""

from random import Random

from gpucomp import vectors


def flipped(vector: str, count: int, rng: Random) -> str:
    """A vector at exactly this distance."""
    ones = set(rng.sample(range(len(vector)), count))
    return "".join("10"[int(bit)] if at in ones else bit for at, bit in enumerate(vector))


def clustered_set(length: int, clusters: int, members: int, radius: int, rng: Random) -> list[str]:
    """Cluster after cluster: vectors at distance `radius` from a random centre."""
    centres = [f"{rng.getrandbits(length):0{length}b}" for _ in range(clusters)]
    return [flipped(centre, radius, rng) for centre in centres for _ in range(members)]


def adversarial_set(y: str, radius: int) -> vectors.ReferenceSet:
    """The set of Theorem 2's proof: the whole ball round y."""
    size = vectors.ball_size(len(y), radius)
    return vectors.ReferenceSet(vectors.unrank(index, y) for index in range(size))
