import json
import sys
from fractions import Fraction
from math import log2

import pytest

from gpucomp import vectors
from gpucomp.cli import figure
from gpucomp.errors import UsageError


@pytest.mark.parametrize(
    ("p", "c3", "c4", "c5"),
    [(0.001, 0.02081, 0.12095, 0.09903), (0.0025, 0.04541, 0.22212, 0.18449)],
)
def test_the_curves_of_propositions_6_and_8(p, c3, c4, c5):
    rates = vectors.rates(p)
    assert [round(rate, 5) for rate in (rates.c3, rates.c4, rates.c5)] == [c3, c4, c5]


def test_two_levels_by_hand():
    # 4p = 1/4, so the distances are 3/8 and 1/2.
    first = 3 - 3 / 8 * log2(3) - 5 / 8 * log2(5)
    assert vectors.rates("1/16", levels=2).c4 == pytest.approx(first + (1 - first) * 2 / 3)


def test_the_three_theorems():
    quarter, eighth = 2 - 0.75 * log2(3), 3 - 0.875 * log2(7)
    rates = vectors.rates("1/4", "1/8", levels=1)
    assert rates.c1 == pytest.approx(quarter + eighth)
    assert rates.converse == pytest.approx(3 - 3 / 8 * log2(3) - 5 / 8 * log2(5))
    assert (rates.c2, rates.c2_least) == pytest.approx((2 * eighth + quarter, 2 * eighth))


def test_rates_stay_at_one_where_the_entropy_would_turn_down():
    rates = vectors.rates("3/7", "2/7")
    assert (rates.converse, rates.c3, rates.c4, rates.c5) == (1, 1, 1, 1)
    assert vectors.rates(0).c1 == 0


def test_a_spread_above_p_is_refused():
    with pytest.raises(UsageError, match="at most p"):
        vectors.rates(0.01, 0.02)


def test_finite_plans_lie_between_the_papers_curves_and_the_converse():
    p = Fraction(1, 1000)
    limits = vectors.rates(p)
    fourth, fifth, default = (figure.plan_rate(p, construction) for construction in (4, 5, None))
    assert limits.c3 < default <= fifth <= fourth < limits.c4
    assert fifth < limits.c5


def test_the_command_prints_json_and_draws(command, tmp_path, monkeypatch):
    monkeypatch.setattr(figure, "_PLAN_POINTS", 1)
    plot = tmp_path / "rates.svg"
    status, out, _ = command("rates", "-p", "0.1%", "--levels", "50", "--json", "--plot", plot)
    assert status == 0
    assert json.loads(out)["c5"] == vectors.rates(0.001, levels=50).c5
    assert "Construction 5, finite plan" in plot.read_text()


def test_the_command_prints_a_table(command):
    status, out, _ = command("rates", "-p", "0.001")
    assert status == 0
    assert "c4        0.12095" in out


def test_a_plot_that_cannot_be_drawn_leaves_no_file(command, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    for name, cause in [("rates.png", "gpucomp[plot]"), ("rates.doc", ".png, .svg or .pdf")]:
        status, _, err = command("rates", "-p", "0.001", "--plot", tmp_path / name)
        assert (status, cause in err) == (2, True)
    assert not list(tmp_path.iterdir())
