"""Mirroring with no starters: the plan of the pulls, and the forecast of their parity."""

from itertools import pairwise

import pytest

import gpucomp
from gpucomp.library.survey import indexed_in
from gpucomp.mirroring.job import MirrorJob
from gpucomp.mirroring.pulling.forecast import Forecaster
from gpucomp.mirroring.pulling.plan import PullPlan
from gpucomp.transport.base import Link
from tests.library.family import put
from tests.mirroring.bacteria import WHOLE, fetched, publish, served, species, starter_files
from tests.mirroring.support import contents

COUNTS = [128, *(64 << level for level in range(1, 11))]
NEEDS = [128, 100, 150, 200, 240, 270, 300, 330, 360, 400, 450]


def experienced(scales=(0.8, 0.9, 1, 1.1, 1.2)):
    forecaster = Forecaster(at_once=16)
    for scale in scales:
        forecaster.note(0.1, [NEEDS[0], *(int(need * scale) for need in NEEDS[1:])])
    return forecaster


def asked(link, needs=NEEDS[:1]):
    return experienced().counts(0.1, needs, COUNTS, link)


def test_a_file_is_read_no_further_than_is_needed():
    assert asked(Link(), [128, 100, 50]) == [128, 100, 50]


def test_the_dearer_a_request_the_more_is_asked_for_at_once():
    links = [
        Link(request_bytes=10, part_bytes=10),
        Link(request_bytes=300, part_bytes=80),
        Link(request_bytes=300, part_bytes=80, round_trip=0.1, bytes_per_second=1e7),
        Link(request_bytes=30_000, part_bytes=80),
    ]
    totals = [sum(asked(link)) for link in links]
    assert all(less < more for less, more in pairwise(totals))
    assert totals[0] < sum(NEEDS) / 4
    assert 1.15 * sum(NEEDS) < totals[-1] < 1.25 * sum(NEEDS)


def test_the_levels_so_far_set_the_scale_of_the_rest():
    link = Link(request_bytes=500, part_bytes=80)
    assert asked(link, [128, 10, 15])[3:] == pytest.approx([n / 10 for n in NEEDS[3:]], rel=0.25)


@pytest.mark.parametrize("scales", [(), (0, 0, 0), (1, 50, 1000)])
@pytest.mark.parametrize("known", range(1, 12))
def test_any_history_gives_at_least_the_need(scales, known):
    link = Link(request_bytes=500, part_bytes=80)
    counts = experienced(scales).counts(0.0, NEEDS[:known], COUNTS, link)
    assert counts[: known - 1] == NEEDS[: known - 1]
    assert NEEDS[known - 1] <= counts[known - 1] < 1.1 * NEEDS[known - 1]
    assert len(counts) <= len(COUNTS)


GENOMES = species(1, 10) | species(2, 3)


@pytest.mark.usefixtures("in_tmp_path")
def test_a_site_without_starters_takes_few_requests():
    publish("site", GENOMES, rehearse=False)
    with served("site") as server:
        result = gpucomp.mirror(server.url, "out", connections=1)
    assert (contents("out"), starter_files("site")) == (GENOMES, {})
    assert sum(each.requests for each in fetched(result).values()) < 5 * len(GENOMES)
    assert result.bytes_read < 2.7 * WHOLE


@pytest.mark.usefixtures("in_tmp_path")
def test_a_plan_keeps_species_together_and_lets_pulls_overlap():
    put("site", {"README": b"First."})
    publish("site", GENOMES, rehearse=False)
    jobs = [MirrorJob(0, entry, entry.path) for entry in indexed_in("site").values()]
    pulls = PullPlan(jobs, [], [], lambda kin: 1 + kin // 2).pulls
    folders = [pull.job.name[0] for pull in pulls]
    assert (folders[0], sum(a != b for a, b in pairwise(folders))) == ("R", 2)
    assert sum(not pull.relatives for pull in pulls) == 3

    rounds = {}
    for pull in pulls:
        assert all(each.job.name[0] == pull.job.name[0] for each in pull.relatives)
        assert all(each.place < pull.sees for each in pull.relatives[1:])
        rounds[pull] = 1 + max((rounds[each] for each in pull.relatives), default=0)
    assert max(rounds.values()) <= 7
