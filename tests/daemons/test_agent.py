"""The agent's own rules, against an auctioneer that asks for more than it should."""

import os

import pytest

from ppmcsa.addresses import split_address
from ppmcsa.clearing.job import Job
from ppmcsa.errors import RefusedError
from ppmcsa.garbling.ot import LabelReceiver
from ppmcsa.link.channel import Channel
from ppmcsa.link.exchange import Clear, Decision, Opened, Plan, Start, Tables, Toss
from tests.markets import EXAMPLE

PART = bytes(32)


async def connect(standing):
    home = standing.homes["auctioneer"]
    address = split_address(standing.homes["agent"].config.listen)
    return await Channel.connect(address, home.client_context("agent"), "agent", 30)


def clear_request(auction, leave_out=None, part=PART):
    entries = [s.entry() for name, s in sorted(auction.submissions.items()) if name != leave_out]
    job, run = Job.received(auction.announcement, entries), os.urandom(32)
    offer = LabelReceiver(run).offer
    return Clear(auction.announcement.nonce, run, job.commitment(part), offer, entries)


async def test_a_cleared_auction_is_never_run_again(running):
    auction = running.open("once", EXAMPLE).submit_all()
    outcome, replies = auction.close(), []
    for leave_out in (None, "a"):
        async with await connect(running) as channel:
            await channel.send(request := clear_request(auction, leave_out))
            replies.append(await channel.receive(Toss, Decision))
            assert replies[-1].run != request.run
    assert replies[0] == replies[1]
    assert replies[0].signature == outcome.signatures.agent


async def test_an_aborted_run_fixes_the_submissions_the_draw_and_the_groups(running):
    auction = running.open("fixed", EXAMPLE)

    async def attempt(request, plan):
        async with await connect(running) as channel:
            await channel.send(request)
            toss = await channel.receive(Toss)
            await channel.receive(Opened)
            await channel.send(plan)
            await channel.send(plan)  # Out of order, which ends the run after the plan is checked.
            with pytest.raises(RefusedError) as refusal:
                await channel.receive(Start)
            return toss.draw_part, str(refusal.value)

    plan = Plan(PART, [], [[0, 1, 2], [3, 4], [5]])
    first = await attempt(clear_request(auction), plan)
    assert "out of order" in first[1]
    assert await attempt(clear_request(auction), plan) == first
    for changed in (clear_request(auction, "a"), clear_request(auction, part=b"1" * 32)):
        with pytest.raises(RefusedError, match="differ from the first attempt"):
            await attempt(changed, plan)
    for other, why in (
        (Plan(PART, [], [[0, 1], [2, 3, 4], [5]]), "groups differ"),
        (Plan(PART, [5], [[0, 1, 2], [3, 4]]), "groups differ"),
        (Plan(PART, [], [[0, 1, 2], [3, 4], [5, 5]]), "each counted buyer once"),
        (Plan(b"1" * 32, [], plan.groups), "committed to"),
    ):
        assert why in (await attempt(clear_request(auction), other))[1]


def test_a_job_over_the_gate_budget_is_refused_before_any_table(standing, tap):
    standing.configure("agent", limits={"gate_budget": 1000})
    auction = standing.start().open("a", EXAMPLE).submit_all()
    with pytest.raises(RefusedError, match="budget of 1,000 AND gates"):
        auction.close()
    assert auction.status().state == "refused"
    assert tap.seen(Plan)
    assert tap.seen(Start) == tap.seen(Tables) == []
    assert standing.sealing_keys("agent") == standing.sealing_keys("auctioneer") == []
