"""The ids and keys that the agent holds bidders to, whatever the auctioneer has enrolled."""

from pathlib import Path

from ppmcsa.daemon.logs import Log
from ppmcsa.errors import InputError, RefusedError
from ppmcsa.protocol.signing import check_public_key


class Roster:
    """Read at start, and again whenever its file has changed."""

    def __init__(self, path: Path, log: Log) -> None:
        self._path, self._log = path, log
        self._version = self._stamp()
        self._read()

    def _stamp(self) -> tuple[int, int, int] | None:
        try:
            status = self._path.stat()
        except OSError:
            return None
        return status.st_ino, status.st_mtime_ns, status.st_size

    def _read(self) -> None:
        from ppmcsa.tables.roster import read_roster

        def warn(doubt: str) -> None:
            self._log.warn("roster read with a doubt", why=doubt)

        self._keys = read_roster(self._path, warn=warn, check_key=check_public_key)
        self._log.info("roster read", count=len(self._keys))

    def refresh(self) -> None:
        if (version := self._stamp()) != self._version:
            self._version = version
            try:
                self._read()
            except InputError as fault:
                self._log.error("roster not read; the last good one stays", why=str(fault))

    def check(self, bidder: str, key: bytes) -> None:
        if bidder not in self._keys:
            detail = "this id is not on the agent's roster; give the agent your id and public key"
            raise RefusedError("unknown-bidder", detail)
        if self._keys[bidder] != key:
            detail = "the agent's roster has another key for this id; ask the agent"
            raise RefusedError("bad-signature", detail)
