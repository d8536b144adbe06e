"""The agent's part in keeping both stores' signed outcomes alike."""

from ppmcsa.agent.resources import Resources
from ppmcsa.errors import RefusedError, VerificationError
from ppmcsa.link.channel import Channel
from ppmcsa.link.custody import Endorse, Endorsed, Handover, Retrieve, Survey, Wanted
from ppmcsa.storage import handover
from ppmcsa.threads import in_thread

REQUESTS = Survey, Handover, Retrieve, Endorse
Request = Survey | Handover | Retrieve | Endorse


async def _take(resources: Resources, channel: Channel, request: Handover) -> None:
    store, announcement = resources.store, request.announcement.verified(resources.pins)
    nonce, log = announcement.nonce, resources.log.about(announcement.terms.auction)
    if await store.read(store.has_dossier, nonce):
        await channel.send(Wanted(False))
        return
    await store.read(store.check_room, resources.limits.store_bytes)
    limit = await store.read(store.dossier_limit, nonce)
    decided = await store.read(store.is_decided, nonce)
    await channel.send(Wanted(True))
    has_book = decided and announcement.terms.active
    await handover.take(channel, store, resources.pins, nonce, limit=limit, has_messages=has_book)
    if not decided:
        await in_thread(resources.keyring.forget, nonce)
    log.info("outcome countersigned" if decided else "outcome recovered from the auctioneer")


async def serve(resources: Resources, channel: Channel, request: Request) -> None:
    store = resources.store
    match request:
        case Survey():
            await channel.send(await store.read(store.held))
        case Handover():
            try:
                await _take(resources, channel, request)
            except VerificationError as fault:  # Sending it again would not help.
                raise RefusedError("conflict", str(fault)) from None
        case Retrieve(nonce):
            if not (dossier := await store.read(store.dossier, nonce)):
                raise RefusedError("conflict", "the agent holds no dossier of this auction")
            await channel.send(Handover(dossier.announcement))
            await handover.give(channel, store, dossier)
        case Endorse(nonce):
            signed = await store.read(store.endorsed_bytes, nonce, resources.pins)
            await channel.send(Endorsed(resources.identity.sign(signed)))
