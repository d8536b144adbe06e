"""Passing a cleared auction from one party's store to the other's. Either may give or take."""

from ppmcsa.errors import VerificationError
from ppmcsa.link.channel import Channel
from ppmcsa.link.custody import Counted, Dossier, Wanted
from ppmcsa.link.exchange import MAX_BATCH
from ppmcsa.protocol.announcement import Announcement
from ppmcsa.protocol.signing import Pins
from ppmcsa.protocol.submission import Submission
from ppmcsa.storage.book import Book
from ppmcsa.storage.dossier import Cleared
from ppmcsa.threads import in_thread


async def give(channel: Channel, store: Book, dossier: Dossier) -> None:
    """Send a dossier, and its messages if they are wanted. Return once the peer has stored it."""
    await channel.send(dossier)
    if (await channel.receive(Wanted)).wanted:
        name = dossier.announcement.announcement.terms.auction
        ids = await in_thread(dossier.ids)
        for start in range(0, len(ids), MAX_BATCH):
            batch = await store.read(store.messages, name, ids[start : start + MAX_BATCH])
            await channel.send(Counted(batch))
        await channel.receive(Wanted)


async def take(
    channel: Channel,
    store: Book,
    pins: Pins,
    announcement: Announcement,
    *,
    limit: int,
    has_messages: bool = False,
) -> None:
    """Receive a dossier, check it and all its counted messages, and then store it whole."""
    dossier = await channel.receive(Dossier, limits={Dossier: limit})
    if dossier.announcement.announcement != announcement:
        raise VerificationError("the peer gave another auction's dossier")
    cleared = await in_thread(Cleared.verified, dossier, pins)
    await store.read(store.check_dossier, dossier)  # `adopt` checks again, in its transaction.
    ids, checked = cleared.ids, 0
    messages: list[Submission] = []
    if not has_messages:
        await channel.send(Wanted(True))
    while checked < len(ids):
        if has_messages:
            some = ids[checked : checked + MAX_BATCH]
            batch = await store.read(store.messages, announcement.terms.auction, some)
        else:
            batch = (await channel.receive(Counted)).messages
            messages += batch
        await in_thread(cleared.check_messages, checked, batch)
        checked += len(batch)
    await store.run(store.adopt, cleared, messages)
    await channel.send(Wanted(False))
