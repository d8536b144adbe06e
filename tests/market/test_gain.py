import pytest
from hypothesis import given, settings

from ppmcsa import Market, Parameters, clear_plainly, generate_market
from ppmcsa.cli.display import print_gain
from ppmcsa.market.gain import best_gain, gain
from ppmcsa.market.grouping import form_groups
from tests.market.test_mechanism import outcome_of
from tests.markets import EXAMPLE, cases


@pytest.mark.parametrize("as_json", [False, True])
def test_the_worked_example(as_json, capsys):
    # Won: 20 + 15 + 2 × 30 − 18. Best: 50, 50, 50, 44, 43, 43 for 5, 5, 8, 12, 12, 40.
    print_gain(EXAMPLE, clear_plainly(EXAMPLE, Parameters(max_channels=3)), as_json)
    line = "Gain from trade: 77, which is 39% of the best, 198."
    assert [text.strip() for text in capsys.readouterr()] == (["", line] if as_json else [line, ""])


def test_where_no_gain_is_possible(capsys):
    market = Market([], EXAMPLE.buyers)
    print_gain(market, clear_plainly(market))
    assert "none is possible" in capsys.readouterr().out


@settings(max_examples=100)
@given(cases(honest=True, reserve=True))
def test_no_outcome_beats_the_best(case):
    assert 0 <= gain(case[0], outcome_of(*case)) <= best_gain(*case[:2])


def test_a_reserve_lifts_the_gain_on_the_papers_workload():
    market = generate_market(500, 3500)
    groups = form_groups(market.locations, Parameters(), False)
    outcomes = (outcome_of(market, groups, Parameters(reserve=r), "") for r in (None, 5))
    shares = [gain(market, outcome) / best_gain(market, groups) for outcome in outcomes]
    assert shares == pytest.approx([0.72, 0.95], abs=0.03)
