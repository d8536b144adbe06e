"""Each release itself, installed from git, beside today's daemons and under them."""

import json

import pytest

from ppmcsa import Error, Parameters, generate_market
from ppmcsa.choices import BIDDING_RULES, CIRCUITS
from ppmcsa.deployment.home import Home
from ppmcsa.deployment.testbed import DAEMONS
from ppmcsa.runner.cluster import free_ports
from tests.active.altered import alter
from tests.markets import EXAMPLE
from tests.standing import Standing, cli, until

NEW_TERMS = [
    (2, {"security": "active"}),
    (2, {"publish": "totals"}),
    (2, {"parameters": Parameters(reserve=5)}),
    (2, {"parameters": Parameters(max_offer=5)}),
    (3, {"parameters": Parameters(mechanism="clock")}),
]


def test_its_keys_stores_and_clients_work_under_todays_daemons(release, tmp_path, monkeypatch):
    version, release = release
    modes = ["--security", "active", "--publish", "totals"] * (version > 1)

    def old(*arguments, who="operator/config.toml", **options):
        return cli(*arguments, "--config", tmp_path / who, release=release, **options)

    def trade(name):
        old("auction", "open", name, *modes * (name != "open"))
        old("sell", name, "--ask", 5, "--channels", 1, who="s1")
        old("sell", name, "--ask", 8, "--channels", 1, who="s2")
        old("buy", name, "--bid", 20, "--channels", 2, "--at", "0,0", who="a")
        old("buy", name, "--bid", 15, "--channels", 1, "--at", "900,0", who="b")

    def released_testbed(folder, ports):
        cli("init", folder, "--port", free_ports(6)[0], release=release)
        return {role: Home(folder / role / "config.toml") for role in (*DAEMONS, "operator")}

    monkeypatch.setattr("tests.standing.make_testbed", released_testbed)
    standing = Standing(tmp_path)
    try:
        standing.start(release=release)
        market = ["--market", standing.market_file]
        for name in ("s1", "s2", "a", "b"):
            key = cli("keygen", name, *market, "--out", tmp_path / name, release=release).stdout
            old("enrol", name, key.strip())
        for name in ("cleared", "open", "clearing"):
            trade(name)
        before = old("auction", "close", "cleared", "--json").stdout
        standing.kill("agent")
        old("auction", "close", "clearing", "--timeout", 1, status=1)
        standing.kill()

        standing.start()
        trade("after")
        assert old("auction", "close", "cleared", "--json").stdout == before
        for name in ("cleared", "open", "clearing", "after"):
            assert json.loads(old("auction", "close", name, "--json").stdout)["seller_price"] == 8
            assert "You won 1 channel at 15" in old("result", name, who="a").stdout
            (tmp_path / "o.json").write_text(
                cli("result", name, "--json", "--config", tmp_path / "a").stdout
            )
            cli("verify", tmp_path / "o.json", *market, release=release)

        for number, (since, terms) in enumerate(NEW_TERMS):
            standing.open(name := f"new-{number}", **terms)
            known = since <= version
            old("sell", name, "--ask", 5, "--channels", 1, who="s1", status=0 if known else 1)
            assert standing.operator.show(name).sellers == known
            assert ("upgrade" in old("auction", "show", name).stdout) == (since > 2)
        standing.kill("agent")
        standing.start("agent", altered=(alter, tmp_path / "notes", "a_false_tag"))
        assert "was halted" in old("auction", "close", "new-0", status=1).stderr
        assert "new-0" in old("auction", "list").stdout
    finally:
        standing.kill()


@pytest.mark.parametrize("behind", DAEMONS)
def test_beside_a_released_peer_it_works_or_says_who_must_upgrade(release, standing, behind):
    standing.start(behind, release=release.folder).start(*set(DAEMONS) - {behind})
    until(lambda: not any(map(standing.obstacle, DAEMONS)))
    market = generate_market(8, 40)
    cases = [(circuit, rule) for circuit in CIRCUITS for rule in BIDDING_RULES]
    for circuit, rule in {"agent": cases[::2], "auctioneer": cases[1::2]}.get(behind, cases[:1]):
        terms = {"circuit": circuit, "parameters": Parameters(bidding=rule)}
        auction = standing.open(f"{circuit}-{rule}", market, **terms).submit_all()
        assert auction.close().stats.attempts == 1
        auction.outcome()

    for number, (since, terms) in enumerate(NEW_TERMS):
        passes_it_on = behind == "gateway" and number in (2, 3)
        if since <= release.version or passes_it_on:
            auction = standing.open(f"known-{number}", EXAMPLE, **terms).submit_all()
            assert auction.close().stats.attempts == 1
            auction.outcome()
            continue
        with pytest.raises(Error, match=f"the {behind}'s release does not know.*upgrade"):
            standing.open("new", **terms)
    assert "new" not in [status.terms.auction for status in standing.operator.auctions()]

    mode = "active" if release.version > 1 else "semi-honest"
    waiting = standing.open("waiting", EXAMPLE, security=mode).submit_all()
    standing.kill(behind)
    standing.start(behind)
    until(lambda: not any(map(standing.obstacle, DAEMONS)))
    waiting.close()
    waiting.outcome()
    standing.open("new", EXAMPLE, security="active").submit_all().close()
