"""One party's shares of one live auction, opened as they arrive. They stay in memory only."""

import threading
from collections.abc import Awaitable, Callable, Sequence

from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey

from ppmcsa.clearing.job import Job
from ppmcsa.errors import RefusedError, StorageError
from ppmcsa.market.types import MAX_BIDDERS
from ppmcsa.protocol.announcement import Announcement
from ppmcsa.protocol.shares import Party, Share
from ppmcsa.protocol.submission import Entry
from ppmcsa.storage.book import Book
from ppmcsa.storage.keyring import Keyring
from ppmcsa.threads import in_thread

_OPENED_AT_ONCE = 1000  # An attempt can be cancelled after each batch of this size.

Load = Callable[[list[str]], Awaitable[Sequence[Entry]]]
"""This fetches bidders' whole submissions, for a job whose entries hold no bundles."""


class Unsealer:
    """This opens a party's shares. Any it has no room to keep are opened again at the close."""

    def __init__(
        self,
        announcement: Announcement,
        party: Party,
        key: X25519PrivateKey,
        has_room: Callable[[], bool],
    ) -> None:
        self._has_room = has_room
        self._terms, self._announcement = announcement.terms, announcement.digest()
        self._party, self._key = party, key
        self._opened: dict[str, tuple[bytes, Share | None]] = {}

    @property
    def held(self) -> int:
        return len(self._opened)

    def open(self, entry: Entry, digest: bytes) -> Share | None:
        """Open a share, or return None if its bundle is of no use. `digest` is the submission's."""
        known = self._opened.get(entry.bidder)
        if known and known[0] == digest:
            return known[1]
        share = entry.open(self._terms, self._announcement, self._party, self._key)
        if known or self._has_room():
            self._opened[entry.bidder] = digest, share
        return share

    def require(self, entry: Entry, digest: bytes) -> None:
        if not self.open(entry, digest):
            raise RefusedError(
                "bad-share",
                f"the {self._party} could not use its share: it does not open, or does not give "
                "the signed commitments; seal it again with a correct client",
            )

    async def shares(
        self, job: Job, load: Load | None = None
    ) -> tuple[dict[str, Share], list[int]]:
        """Return the job's shares, and the positions of the bundles that did not open."""

        def open_some(places: list[int], entries: Sequence[Entry]) -> None:
            for at, entry in zip(places, entries, strict=True):
                found[at] = self.open(entry, job.digests[at])

        found: list[Share | None] = []
        missing = []
        for at, (entry, digest) in enumerate(zip(job.entries, job.digests, strict=True)):
            known, share = self._opened.get(entry.bidder, (None, None))
            found.append(share)
            if known != digest:
                missing.append(at)
        for start in range(0, len(missing), _OPENED_AT_ONCE):
            places = missing[start : start + _OPENED_AT_ONCE]
            entries = [job.entries[at] for at in places]
            whole = await load([entry.bidder for entry in entries]) if load else entries
            await in_thread(open_some, places, whole)
        shares = {e.bidder: share for e, share in zip(job.entries, found, strict=True) if share}
        return shares, [at for at, share in enumerate(found) if not share]


class Unsealers:
    """This holds an unsealer for each live auction, and drops it with the sealing key."""

    def __init__(self, keyring: Keyring) -> None:
        self._keyring, self._lock = keyring, threading.Lock()
        self._by_nonce: dict[bytes, Unsealer] = {}
        keyring.on_erasing(self._drop)

    def _drop(self, nonce: bytes) -> None:
        with self._lock:
            self._by_nonce.pop(nonce, None)

    def _has_room(self) -> bool:
        return sum(each.held for each in list(self._by_nonce.values())) < MAX_BIDDERS

    def of(self, announcement: Announcement) -> Unsealer:
        """Return an unsealer. The key is read anew, so damage stops the run and excludes nobody."""
        with self._lock:
            key = self._keyring.sealing_key(announcement)
            if announcement.nonce not in self._by_nonce:
                made = Unsealer(announcement, self._keyring.party, key, self._has_room)
                self._by_nonce[announcement.nonce] = made
            return self._by_nonce[announcement.nonce]

    async def admitted(self, store: Book, announcement: Announcement, job: Job) -> dict[str, Share]:
        """Return an active auction's shares. After a restart they are opened again, in batches."""
        unsealer = await in_thread(self.of, announcement)
        shares, unopened = await unsealer.shares(
            job, lambda ids: store.read(store.messages, job.terms.auction, ids)
        )
        if unopened:
            raise StorageError("a share that was admitted no longer opens; the store is damaged")
        return shares
