"""The pairs of genomes that sizes are measured on, with their limits. The tests hold these too."""

from typing import NamedTuple

MUTATED_CHRX = "mutated chrX (simulated)"


class Transfer(NamedTuple):
    source: str
    reference: str
    # The parity that an ideal-code model needs: a ball search like gpucomp's as the inner decoder,
    # and an outer code that spends exactly one symbol an erasure and two an error.
    model_bytes: int

    def limit(self, side_bytes: int) -> int:
        """The most that `pull` may read, and that a `--like` archive may take."""
        return self.model_bytes * 6 // 5 + side_bytes + 200


TRANSFERS = [
    Transfer("DH1", "MG1655-K12", 2_920),
    Transfer("mg1655_contigs", "MG1655-K12", 6_100),
    Transfer("H1", "O1_biovar", 31_528),
    Transfer("USA300_FPR3757", "COL", 37_168),
    Transfer("Klebs_Kp1084", "NTUH-K2044", 67_860),
    Transfer("N315", "COL", 115_644),
    Transfer("Al-Hasa_1_2013", "EMC_2012", 344),
    Transfer(MUTATED_CHRX, "chrX_70M", 380_632),
    Transfer("COL", "MG1655-K12", 703_672),  # unrelated
]
MAX_REQUESTS = 30  # for each frame
MAX_SET_RATIO = 1.15  # an archive for a set, against the largest archive for one of its members
MAX_TOP_UP_OVERHEAD = 300  # an archive plus its top-up, against the archive made directly


class OneWay(NamedTuple):
    source: str
    reference: str
    distance: str
    novel: str
    limit: int

    @property
    def options(self) -> tuple[str, ...]:
        return "-p", self.distance, "--novel", self.novel


# Each limit is the measured size and 3%.
CHRX = OneWay(MUTATED_CHRX, "chrX_70M", "0.12%", "0", 964_500)
ONE_WAY = [
    OneWay("DH1", "MG1655-K12", "0.01%", "0.02%", 11_250),
    OneWay("USA300_FPR3757", "COL", "0.07%", "5%", 78_350),
    OneWay("N315", "COL", "0.9%", "7%", 252_150),
    CHRX,
]


def complete_limit(bases: int, side_bytes: int) -> int:
    """2 bits a base, plus 1%, plus the side stream."""
    return bases * 101 // 400 + side_bytes
