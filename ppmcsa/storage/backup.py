"""Copying a party's store while its daemon runs, and putting a copy back while it does not."""

import fcntl
import os
import sqlite3
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from ppmcsa.deployment.home import Home
from ppmcsa.errors import InputError, StorageError
from ppmcsa.files import check_replaceable, sync_folder
from ppmcsa.link.endings import RESTORED
from ppmcsa.storage.book import Book, Holdings
from ppmcsa.storage.database import BACKUP_MARK, BUSY_SECONDS, application_of, exclusively
from ppmcsa.storage.keyring import Keyring
from ppmcsa.text import size, some_of

_PARTIAL = ".partial.db"


class Losses(NamedTuple):
    """What a restore will drop, by name."""

    live: set[str]
    outcomes: set[str]
    enrolled: set[str]
    is_known: bool
    """False if the present store is missing or unreadable, and so may have held more."""


class Restored(NamedTuple):
    cancelled: list[str]
    forgotten: int
    """How many later auctions were locked."""
    replaced: Path | None
    """Where the store that was there now lies."""


def _remove(partial: Path) -> None:
    for ending in (".db", ".db-wal", ".db-shm", ".db-journal", ".lock"):
        partial.with_suffix(ending).unlink(missing_ok=True)


@contextmanager
def _copy(
    source: Path, target: Path, kind: type[Book]
) -> Iterator[tuple[Path, sqlite3.Connection]]:
    """A checked, private copy, without the free pages in which deleted rows linger.

    It lies beside `target` under a fixed name, so what a kill leaves is seen and replaced.
    """
    _remove(partial := target.with_name(target.name + _PARTIAL))
    partial.touch(0o600, exist_ok=False)
    try:
        address = f"{source.resolve().as_uri()}?mode=rw"  # Which never creates a file.
        with closing(sqlite3.connect(address, BUSY_SECONDS, uri=True)) as db:
            kind.check_whole(db, source)  # First, as copying would rebuild a damaged index.
            db.execute("VACUUM INTO ?", (str(partial.absolute()),))
        with closing(sqlite3.connect(partial, isolation_level=None)) as db:
            yield partial, db
    finally:
        _remove(partial)


def _holdings(path: Path, kind: type[Book]) -> Holdings | None:
    """Read-only, so that even a damaged store and its log stay as they were found."""
    with suppress(StorageError), kind.inspected(path, "ro") as store:
        return store.holdings()
    return None


def _put(copy: Path, target: Path) -> None:
    with copy.open("rb") as file:
        os.fsync(file.fileno())
    copy.replace(target)
    sync_folder(target.parent)


def _check_superseded(target: Path, by: Path, kind: type[Book]) -> None:
    """A store never loses an outcome or an id, unless it was lost or restored itself."""
    old, new = _holdings(target, kind), _holdings(by, kind)
    if old and new and (lost := (old.outcomes - new.outcomes) or (old.enrolled - new.enrolled)):
        raise InputError(
            f"{target} holds what the store lacks ({some_of(sorted(lost), 3)}), so it was not "
            "replaced; restore it, or choose another file"
        )


def back_up(home: Home, kind: type[Book], target: Path) -> None:
    marked = kind.APPLICATION_ID | BACKUP_MARK
    if not home.store_path.exists() or not home.store_path.stat().st_size:
        raise InputError(f"{home.store_path} does not exist; restore it, or start the {home.role}")
    check_replaceable(target)
    if target.exists() and target.stat().st_size and application_of(target) != marked:
        raise InputError(f"{target} exists and is no backup of this role; choose another file")
    if not target.parent.is_dir() or target.resolve().parent == home.folder.resolve() / "sealing":
        raise InputError(f"cannot write {target}: its folder is missing, or gets erased")
    try:
        with home.config_path.open("rb") as turn:
            fcntl.flock(turn, fcntl.LOCK_EX)  # Two backups at once would share the partial file.
            with _copy(home.store_path, target, kind) as (copy, db):
                _check_superseded(target, copy, kind)
                db.execute(f"PRAGMA application_id = {marked}")
                db.execute("CREATE TABLE backup (identity BLOB)")
                db.execute("INSERT INTO backup VALUES (?)", (home.card.identity_key,))
                _put(copy, target)
    except sqlite3.Error as fault:
        raise StorageError(f"no backup was made ({fault}); check both disks") from None


def _set_aside(home: Home) -> Path | None:
    """With its write-ahead log, which would otherwise be applied to the copy that comes."""
    names = [home.store_path.name + ending for ending in ("", "-wal", "-shm")]
    if not (present := [home.folder / name for name in names if (home.folder / name).exists()]):
        return None
    stamp = time.strftime("replaced-%Y%m%d-%H%M%S-", time.gmtime())
    folder = Path(tempfile.mkdtemp(prefix=stamp, dir=home.folder))
    for path in present:
        path.rename(folder / path.name)
    sync_folder(folder)
    return folder


def _unmark(
    db: sqlite3.Connection, home: Home, kind: type[Book], source: Path, replaced: bool
) -> None:
    if application_of(source) & BACKUP_MARK:
        own = (home.card.identity_key,) in db.execute("SELECT * FROM backup").fetchall()
        if not own and not replaced:
            raise InputError(
                f"{source} is another {home.role}'s; nothing was changed. If it is this one's, "
                "from before its keys were replaced, give --replaced-keys"
            )
        db.execute("DROP TABLE backup")
        db.execute(f"PRAGMA application_id = {kind.APPLICATION_ID}")
    if db.execute("PRAGMA user_version").fetchone()[0] > len(kind.MIGRATIONS):
        raise InputError(f"a later release wrote {source}; upgrade ppmcsa")


def _failure(fault: Exception, source: Path, home: Home) -> Exception:
    cause = str(fault).partition("; ")[0]
    if isinstance(fault, OSError) or "disk is full" in cause or "disk I/O" in cause:
        return StorageError(
            f"cannot write to {home.folder}: {cause}; nothing was changed, so make room for "
            f"{size(2 * source.stat().st_size)} there and try again"
        )
    return InputError(
        f"cannot restore {source}: {cause}; nothing was changed, so try another backup"
    )


async def restore(
    home: Home,
    kind: type[Book],
    keyring: Keyring,
    source: Path,
    confirm: Callable[[Losses], None],
    replaced_keys: bool,
) -> Restored:
    """Nothing is changed unless the whole file is good. A plain SQLite copy of a store will do."""
    if not source.is_file():
        raise InputError(f"cannot read {source}: there is no such file")
    if source.resolve() == home.store_path.resolve() or source.name.endswith(_PARTIAL):
        raise InputError(f"{source} is the store itself, or an unfinished copy; restore a backup")
    if application_of(source) & ~BACKUP_MARK != kind.APPLICATION_ID:
        raise InputError(f"{source} is no backup of an {home.role}'s store; nothing was changed")
    why = f"the {home.role} {RESTORED}"
    with closing(exclusively(home.store_path)), ExitStack() as held:
        try:
            copy, db = held.enter_context(_copy(source, home.store_path, kind))
            _unmark(db, home, kind, source, replaced_keys)
            db.close()
            async with kind(copy) as store:
                coming = await store.read(store.holdings)
                cancelled = await store.run(store.cancel_live, why)
                forgotten = await store.run(store.note_strays, keyring)
        except (sqlite3.Error, StorageError, OSError) as fault:
            raise _failure(fault, source, home) from None
        present = _holdings(home.store_path, kind)
        live, outcomes, enrolled = present or coming
        confirm(Losses(live, outcomes - coming.outcomes, enrolled - coming.enrolled, bool(present)))
        replaced = _set_aside(home)
        _put(copy, home.store_path)
        keyring.sweep([])
    return Restored(cancelled, forgotten, replaced)
