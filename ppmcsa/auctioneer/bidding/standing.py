"""Tells a key what stands for its ids. It signs only receipts that a repeated message would get."""

import time

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from ppmcsa.auctioneer.bidding.admission import may_be_receipted
from ppmcsa.auctioneer.store import AuctioneerStore
from ppmcsa.errors import RefusedError
from ppmcsa.protocol.signing import is_signed
from ppmcsa.protocol.standing import LIFE_SECONDS, PAGE_IDS, Inquiry, Report, Reports
from ppmcsa.protocol.submission import Receipt


def answer(store: AuctioneerStore, own: Ed25519PrivateKey, name: str, asked: Inquiry) -> Reports:
    row = store.auction(name)
    if not is_signed(
        asked.key, asked.signature, asked.signed_bytes(row.signed.announcement.digest())
    ):
        raise RefusedError("bad-signature", "this key did not sign the request for this auction")
    if not 0 <= asked.expires - time.time() <= LIFE_SECONDS:
        detail = f"the request must expire within {LIFE_SECONDS} s, by the auctioneer's clock"
        raise RefusedError("stale-request", detail)
    ids = store.enrolled_from(
        asked.key, name if row.guests_only else None, asked.start, PAGE_IDS + 1
    )
    if not ids and not asked.start:
        raise RefusedError("unknown-bidder", "no id is enrolled with this key; ask the operator")

    def report(bidder: str) -> Report:
        sent = receipt = None
        if latest := store.latest(name, bidder):
            (sent,) = store.messages(name, [bidder])
            if may_be_receipted(latest, row.status):
                receipt = Receipt.issue(sent, own, latest.agent_signature)
        return Report(bidder, sent, receipt, store.pending_message(name, bidder))

    return Reports(list(map(report, ids[:PAGE_IDS])), next(iter(ids[PAGE_IDS:]), None))
