"""A party's SQLite store: one thread, whole transactions, and a schema version checked at start."""

import asyncio
import fcntl
import os
import sqlite3
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import ClassVar, ParamSpec, Self, TypeVar

from ppmcsa.errors import StorageError

P = ParamSpec("P")
T = TypeVar("T")
BUSY_SECONDS = 5


class Database:
    """Use as `async with`. A subclass's methods use `db`, and are called through `run`."""

    APPLICATION_ID: ClassVar[int]
    MIGRATIONS: ClassVar[Sequence[str]]
    """Script n takes the schema from version n to n + 1. A released one never changes."""

    db: sqlite3.Connection

    def __init__(self, path: Path) -> None:
        self._path = path
        self._thread = ThreadPoolExecutor(1)

    async def __aenter__(self) -> Self:
        try:
            self._lock = os.open(self._path.with_suffix(".lock"), os.O_RDWR | os.O_CREAT, 0o600)
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            if not self._path.exists():
                self._path.touch(0o600)  # SQLite gives its log the same mode.
            await asyncio.wrap_future(self._thread.submit(self._open))
        except BlockingIOError:
            raise StorageError(f"another daemon is using {self._path}; stop it first") from None
        except (OSError, sqlite3.Error) as fault:
            raise StorageError(f"cannot open {self._path}: {fault}") from None
        return self

    async def __aexit__(self, *_: object) -> None:
        await asyncio.wrap_future(self._thread.submit(self.db.close))
        self._thread.shutdown()
        os.close(self._lock)

    def _open(self) -> None:
        self.db = db = sqlite3.connect(self._path, BUSY_SECONDS, isolation_level=None)
        (version,) = db.execute("PRAGMA user_version").fetchone()
        (application,) = db.execute("PRAGMA application_id").fetchone()
        (tables,) = db.execute("SELECT count(*) FROM sqlite_master").fetchone()
        if tables and application != self.APPLICATION_ID:
            raise StorageError(f"{self._path} is not this role's store; move it away")
        if not (bool(tables) <= version <= len(self.MIGRATIONS)):
            raise StorageError(
                f"{self._path} has schema version {version}, and this release reads 1 to "
                f"{len(self.MIGRATIONS)}; run the release that wrote it, or a later one"
            )
        db.execute("PRAGMA journal_mode = WAL")
        db.execute("PRAGMA synchronous = FULL")  # A commit returns only after fsync.
        db.execute("PRAGMA temp_store = MEMORY")
        for number, script in enumerate(self.MIGRATIONS[version:], start=version + 1):
            db.executescript(
                f"BEGIN IMMEDIATE; {script}; PRAGMA application_id = {self.APPLICATION_ID};"
                f"PRAGMA user_version = {number}; COMMIT"
            )

    async def _transaction(self, begin: str, work: Callable[[], T]) -> T:
        def transaction() -> T:
            try:
                with self.db:
                    self.db.execute(begin)
                    return work()
            except sqlite3.Error as fault:
                busy = getattr(fault, "sqlite_errorcode", 0) & 0xFF == sqlite3.SQLITE_BUSY
                remedy = "stop the other program that writes to it" if busy else "check the disk"
                raise StorageError(
                    f"the store failed ({fault}); its operator should {remedy}"
                ) from None

        return await asyncio.wrap_future(self._thread.submit(transaction))

    async def run(self, work: Callable[P, T], *args: P.args, **kwargs: P.kwargs) -> T:
        """Do `work` in one transaction. When this returns, its changes are on disk."""
        # A transaction that began by reading would not wait for another writer, but fail.
        return await self._transaction("BEGIN IMMEDIATE", partial(work, *args, **kwargs))

    async def read(self, work: Callable[P, T], *args: P.args, **kwargs: P.kwargs) -> T:
        return await self._transaction("BEGIN", partial(work, *args, **kwargs))
