import random
import re
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings

from ppmcsa import Market, Parameters, generate_market
from ppmcsa.bench.clock import lopsided_gates
from ppmcsa.circuits import clock
from ppmcsa.circuits.bisection import fill, highest
from ppmcsa.garbling import Word, from_bits, run_garbled, run_plain
from ppmcsa.garbling.backend import Plain
from ppmcsa.garbling.halfgates import colours
from ppmcsa.market.grouping import form_groups
from ppmcsa.market.mechanism import allocate
from tests.circuits.test_auction import prepare, tables, workload
from tests.markets import CLOCK_VECTORS, cases, vector_case
from tests.standing import swept
from tests.test_docs import page


def assert_plain(case, run=run_plain):
    """Also that no output bit is set but those of the outcome."""
    circuit, *inputs = prepare("search", *case)
    bits, expected = run(circuit, *inputs), allocate(*case)
    assert circuit.decode(bits) == expected
    prices = [*set(expected.group_prices.values()), expected.seller_price or 0]
    published = [*expected.sold.values(), *expected.bought.values(), *prices]
    assert bits.sum() == sum(number.bit_count() for number in published)
    return bool(expected.sold)


def test_vectors():
    assert sum(assert_plain(vector_case(v, mechanism="clock")) for v in CLOCK_VECTORS) > 50


@pytest.mark.parametrize("reserve", [swept(False), True])
def test_awkward_markets(reserve):
    traded = []

    @settings(max_examples=60 if reserve else 120)
    @given(cases(reserve=reserve, mechanism="clock"))
    def check(case):
        traded.append(assert_plain(case))

    check()
    assert 0.3 < sum(traded) / len(traded) < 0.9


def test_counties_which_trade_in_every_stage(monkeypatch):
    stages, trade = set(), clock.trade

    def noting(*given):
        stages.update(np.flatnonzero(colours(given[-1].exists))[:1].tolist())
        return trade(*given)

    monkeypatch.setattr(clock, "trade", noting)
    parameters = Parameters(mechanism="clock", max_channels=4)
    for seed in range(80):
        market = generate_market(1 + seed % 7, (4, 12, 40)[seed % 3], seed=seed, county=True)
        if seed % 2:  # Plenty of cheap channels, which reach the low stages.
            cheap = [replace(s, ask=s.ask % 9, channels=3 * s.channels) for s in market.sellers]
            market = replace(market, sellers=cheap)
        assert_plain((market, form_groups(market.locations, parameters, False), parameters, ""))
    assert stages == {0, 1, 2, 3, 4}


@pytest.mark.parametrize("kernel", ["", "portable"])
def test_garbled(kernel, monkeypatch):
    monkeypatch.setenv("PPMCSA_KERNEL", kernel)
    assert assert_plain(workload(20, 120, mechanism="clock", reserve=5), run_garbled)


def test_secrets_change_neither_the_gates_nor_the_chunks():
    market, *rest = case = workload(20, 120, mechanism="clock")
    other = Market(
        [replace(seller, ask=65535) for seller in market.sellers],
        [replace(buyer, bid=1, channels=1) for buyer in market.buyers],
    )
    assert allocate(other, *rest) != allocate(*case)
    assert list(map(len, tables(case))) == list(map(len, tables((other, *rest))))


def test_the_searches_at_every_small_length():
    rng, plain = random.Random(0), Plain()
    for length in range(1, 18):
        values, quotas = [rng.randrange(4) for _ in range(length)], np.arange(length + 2)
        words = Word.constant(plain, values, 2)
        flags, following = highest(words, Word.constant(plain, quotas))
        ranked = sorted(range(length), key=lambda at: -values[at])
        for n in quotas:
            assert set(np.flatnonzero(colours(flags[:, n]))) == set(ranked[:n])
            assert from_bits(colours(following[n].bits)) == sum(values[at] for at in ranked[n:][:1])
            given = from_bits(colours(fill(words, Word.constant(plain, n)).bits)).tolist()
            assert given == [max(0, min(v, n - sum(values[:at]))) for at, v in enumerate(values)]


def test_the_gates_by_step_are_as_documented(monkeypatch):
    counted = {}

    def counting(name, step):
        def run(*given):
            before = backend[0].and_gates
            result = step(*given)
            counted[name] = f"{(backend[0].and_gates - before) / 1e6:.2f}"
            return result

        return run

    circuit, backend = prepare("search", *workload(500, 3500, mechanism="clock"))[0], []
    clear = circuit._clear
    circuit._clear = lambda asks, *rest: backend.append(asks.backend) or clear(asks, *rest)
    for name in ("five_stages", "Vbgs", "least_spare", "last_covered", "trade"):
        monkeypatch.setattr(clock, name, counting(name, getattr(clock, name)))
    assert circuit.and_gates() < 2_750_000
    assert dict(re.findall(r"\| `(\w+)` \| ([\d.]+) M \|", page("architecture"))) == counted


def test_one_large_group_among_single_buyers_is_not_padded():
    assert lopsided_gates() < 5_500_000
