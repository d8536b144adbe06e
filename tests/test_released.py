"""What a release wrote and offered keeps working. The files in data/format-1 never change."""

import sqlite3
from contextlib import closing

import ppmcsa
import ppmcsa.garbling
from ppmcsa.agent.store import AgentStore
from ppmcsa.auctioneer.store import AuctioneerStore
from ppmcsa.client.bidder.receipts import Receipts
from ppmcsa.deployment.home import Home
from tests.conftest import ROOT

STORED = ROOT / "tests" / "data" / "format-1"


def verified(document):
    return ppmcsa.verify_outcome(document, STORED / "market.toml")


def restored(role, folder):
    with closing(sqlite3.connect(folder / f"{role}.db")) as db:
        db.executescript((STORED / f"{role}.sql").read_text())
    return folder / f"{role}.db"


async def test_stores_outcomes_receipts_configs_and_cards_open(tmp_path):
    outcome = verified((STORED / "outcome.json").read_bytes())
    assert (outcome.seller_price, [buyer.id for buyer in outcome.buyers]) == (8, ["a", "c"])

    async with AuctioneerStore(restored("auctioneer", tmp_path)) as store:
        assert verified(await store.run(store.outcome, "kept")) == outcome
        announcement = (await store.run(store.auction, "kept")).signed.announcement
        entries, _ = await store.run(store.counted, announcement.terms)
    async with AgentStore(restored("agent", tmp_path)) as store:
        record = await store.run(store.record, announcement.nonce)
    assert record.announcement.digest() == outcome.announcement
    assert record.decision.signature == outcome.signatures.agent

    (sent,) = Receipts(STORED / "receipts").of("kept")
    assert sent.submission.entry() == entries[0]
    assert outcome.counted[0] == ("a", sent.receipt.submission)
    assert Home(STORED / "config.toml").card.identity in (STORED / "market.toml").read_text()


def test_every_public_name_exists_and_is_documented():
    manual = (ROOT / "docs" / "library.md").read_text("utf-8")
    for module in (ppmcsa, ppmcsa.garbling):
        for name in module.__all__:
            assert getattr(module, name)
            assert name in manual
