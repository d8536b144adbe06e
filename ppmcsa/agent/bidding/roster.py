"""The ids and keys that the agent holds bidders to, whatever the auctioneer has enrolled."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import msgspec
from prometheus_client import Gauge

from ppmcsa.daemon.logs import Log
from ppmcsa.deployment.home import Home
from ppmcsa.errors import InputError, RefusedError, StorageError
from ppmcsa.files import write_durably
from ppmcsa.protocol.signing import check_public_key
from ppmcsa.text import plural, some_of

_IDS = Gauge("ppmcsa_roster_ids", "Ids on the roster that is in force")
_FAULTY = Gauge("ppmcsa_roster_faulty", "Whether the roster's file cannot be used")


class _Good(msgspec.Struct):
    keys: dict[str, bytes] = {}
    dropped: list[str] = []
    """The latest change took these ids off. A file cut at a line's end shows in no other way."""


class Roster:
    """This is the file's last good reading. A copy is kept, so that no restart changes it."""

    def __init__(self, path: Path, copy: Path) -> None:
        self.path, self._copy, self._good = path, copy, _Good()
        self.fault: str | None = None
        self._version: object = "unread"
        with suppress(OSError, msgspec.MsgspecError):
            self._good = msgspec.json.decode(copy.read_bytes(), type=_Good)

    @classmethod
    def of(cls, home: Home) -> "Roster | None":
        table = home.config.roster
        return None if table is None else cls(home.folder / table, home.folder / "roster.kept")

    @property
    def size(self) -> int:
        return len(self._good.keys)

    @property
    def shrinkage(self) -> str | None:
        if not (dropped := self._good.dropped):
            return None
        return (
            f"the roster's latest change took {plural(len(dropped), 'id')} off it: "
            f"{some_of(dropped, 5)}; if that was not meant, the file may be cut short"
        )

    def read(self, warn: Callable[[str], None]) -> bool:
        """Read the file, and return whether the roster in force has changed."""
        from ppmcsa.tables.kinds.roster import read_roster

        try:
            if not (keys := read_roster(self.path, warn=warn, check_key=check_public_key)):
                raise InputError(f"{self.path} holds no id")
        except InputError as fault:
            self.fault = str(fault)
            return False
        self.fault, before = None, self._good.keys
        if keys != before:
            self._good = _Good(keys, [bidder for bidder in before if bidder not in keys])
        return keys != before

    def _stamp(self) -> tuple[int, int, int] | None:
        try:
            status = self.path.stat()
        except OSError:
            return None
        return status.st_ino, status.st_ctime_ns, status.st_size

    def refresh(self, log: Log) -> None:
        """Read the file again if it has changed. Only the store's thread may call this."""
        version = self._stamp()
        if version == self._version:
            return
        self._version = version
        if self.read(lambda doubt: log.warn("roster read with a doubt", why=doubt)):
            if self.shrinkage:
                log.warn("roster shrank", why=self.shrinkage)
            try:
                write_durably(self._copy, msgspec.json.encode(self._good))
            except StorageError as fault:
                log.error(
                    "roster not copied; an older one may count after a restart", why=str(fault)
                )
        if self.fault:
            log.error("roster not read; the last good one stays", count=self.size, why=self.fault)
        else:
            log.info("roster read", count=self.size)
        _IDS.set(self.size)
        _FAULTY.set(bool(self.fault))

    def check(self, bidder: str, key: bytes) -> None:
        if bidder not in self._good.keys:
            detail = "this id is not on the agent's roster; give the agent your id and public key"
            raise RefusedError("unknown-bidder", detail)
        if self._good.keys[bidder] != key:
            detail = "the agent's roster has another key for this id; ask the agent"
            raise RefusedError("bad-signature", detail)
