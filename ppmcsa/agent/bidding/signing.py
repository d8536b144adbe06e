"""Which terms the agent puts its name to."""

import time

from ppmcsa.agent.means import Means
from ppmcsa.daemon.logs import SUBMISSION
from ppmcsa.deployment.config import Config
from ppmcsa.errors import RefusedError
from ppmcsa.link.exchange import Countersign, Propose
from ppmcsa.protocol.announcement import Announcement, Terms


def _objection(means: Means, config: Config, terms: Terms) -> str | None:
    roster, most = means.roster, means.limits.live_auctions
    if config.require_active and not terms.active:
        return "the agent signs active auctions only; open it with --security active"
    if terms.vetted and not roster:
        return "the agent has no roster; its operator sets `roster`, or leave out --vetted"
    if terms.vetted and roster and roster.fault:
        return "the agent's roster is empty or cannot be read; its operator sees why in `status`"
    if terms.active and terms.closes_at is not None and terms.closes_at <= time.time():
        return "by the agent's clock the deadline has passed; synchronise both parties' clocks"
    if len(means.store.live()) >= most:
        return f"the agent takes at most {most:,} live auctions; close or cancel one first"
    return None


def _announce(means: Means, config: Config, request: Propose) -> Announcement:
    means.refresh_roster()
    if why := _objection(means, config, request.terms):
        raise RefusedError("conflict", why)
    means.store.check_room(means.limits.store_bytes)
    means.store.check_new(request.nonce, request.terms)
    key = means.keyring.create(request.nonce)
    announcement = Announcement(request.terms, request.nonce, request.auctioneer_key, key)
    means.store.add(announcement)
    return announcement


async def countersign(means: Means, config: Config, request: Propose) -> Countersign:
    announcement, terms = await means.store.run(_announce, means, config, request), request.terms
    log = means.log.about(terms.auction, SUBMISSION)
    log.info("announcement signed", security=terms.security, vetted=terms.vetted or None)
    return Countersign(announcement.agent_key, means.identity.sign(announcement.signed_bytes()))
