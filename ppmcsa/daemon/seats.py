"""A listener's connections, shared fairly among the sources that they come from.

A seat is the room for one connection.
No source has a quota, since one may be a reverse proxy or a whole office. Only when all seats are
taken does the source with the most give up its oldest, to a source with fewer.
"""

import asyncio
import ipaddress


def source_of(host: str) -> bytes:
    """Return a host's source: its IPv4 address, or its IPv6 /64, which one subscriber holds."""
    ip = ipaddress.ip_address(host)
    if isinstance(ip, ipaddress.IPv6Address):
        return ip.ipv4_mapped.packed if ip.ipv4_mapped else ip.packed[:8]
    return ip.packed


class Seat:
    def __init__(self, seats: "Seats", host: str) -> None:
        self.host, self.source, self._seats = host, source_of(host), seats

    def hold(self, task: asyncio.Task[None]) -> None:
        """Give the seat to a task until that ends. Taking the seat away cancels the task."""
        self.task = task
        task.add_done_callback(lambda _: self._seats.free(self))

    def keep(self) -> None:
        """Secure the seat of a peer that has proved its role, so that no stranger ends a run."""
        self._seats.protect(self)


class Seats:
    def __init__(self, limit: int) -> None:
        self._limit = limit
        self._taken: set[Seat] = set()
        self._contested: dict[bytes, list[Seat]] = {}
        """These are the seats that each source can lose, oldest first."""

    @property
    def are_full(self) -> bool:
        return len(self._taken) >= self._limit

    def take(self, host: str) -> Seat | None:
        seat = Seat(self, host)
        if self.are_full:
            most = max(self._contested.values(), key=len, default=[])
            if len(most) <= len(self._contested.get(seat.source, [])):
                return None
            most[0].task.cancel()
            self.free(most[0])
        self._taken.add(seat)
        self._contested.setdefault(seat.source, []).append(seat)
        return seat

    def protect(self, seat: Seat) -> None:
        if seat in (held := self._contested.get(seat.source, [])):
            held.remove(seat)
            if not held:
                del self._contested[seat.source]

    def free(self, seat: Seat) -> None:
        self.protect(seat)
        self._taken.discard(seat)
