"""Copying a party's store while its daemon runs, and putting a copy back while it does not."""

import os
import sqlite3
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import NamedTuple

from ppmcsa.daemon.book import Book
from ppmcsa.daemon.database import BACKUP_MARK, BUSY_SECONDS, application_of, exclusively
from ppmcsa.daemon.keyring import Keyring
from ppmcsa.deployment.home import Home
from ppmcsa.errors import InputError, StorageError
from ppmcsa.files import sync_folder
from ppmcsa.link.endings import MAY_EXIST


class Restored(NamedTuple):
    cancelled: list[str]
    forgotten: int
    """How many later auctions were locked."""
    replaced: Path | None
    """Where the store that was there now lies."""


@contextmanager
def _copy(
    source: Path, folder: Path, kind: type[Book]
) -> Iterator[tuple[Path, sqlite3.Connection]]:
    """A checked, private copy in `folder`, without the free pages in which deleted rows linger."""
    descriptor, name = tempfile.mkstemp(dir=folder, prefix=".", suffix=".db")
    os.close(descriptor)
    try:
        address = f"{source.resolve().as_uri()}?mode=rw"  # Which never creates a file.
        with closing(sqlite3.connect(address, BUSY_SECONDS, uri=True)) as db:
            kind.check_whole(db, source)  # First, as copying would rebuild a damaged index.
            db.execute("VACUUM INTO ?", (name,))
        with closing(sqlite3.connect(name, isolation_level=None)) as db:
            yield Path(name), db
    finally:
        for ending in (".db", ".db-wal", ".db-shm", ".db-journal", ".lock"):
            Path(name).with_suffix(ending).unlink(missing_ok=True)


def _put(copy: Path, target: Path) -> None:
    with copy.open("rb") as file:
        os.fsync(file.fileno())
    copy.replace(target)
    sync_folder(target.parent)


def back_up(home: Home, kind: type[Book], target: Path) -> None:
    marked = kind.APPLICATION_ID | BACKUP_MARK
    if not home.store_path.exists():
        raise InputError(f"{home.store_path} does not exist; start the {home.role} once first")
    if target.exists() and target.stat().st_size and application_of(target) != marked:
        raise InputError(f"{target} exists and is no backup of this role; choose another file")
    if not target.parent.is_dir() or target.resolve().parent == home.folder.resolve() / "sealing":
        raise InputError(f"cannot write {target}: its folder is missing, or gets erased")
    try:
        with _copy(home.store_path, target.parent, kind) as (copy, db):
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


async def restore(home: Home, kind: type[Book], keyring: Keyring, source: Path) -> Restored:
    """Nothing is changed unless the whole file is good. A plain SQLite copy of a store will do."""
    if not source.is_file():
        raise InputError(f"cannot read {source}: there is no such file")
    if source.resolve() == home.store_path.resolve():
        raise InputError(f"{source} is the store itself; move it elsewhere, and restore that")
    if application_of(source) & ~BACKUP_MARK != kind.APPLICATION_ID:
        raise InputError(f"{source} is no backup of an {home.role}'s store; nothing was changed")
    why = f"the {home.role} was restored from a backup, and later receipts are gone; {MAY_EXIST}"
    with closing(exclusively(home.store_path)):
        try:
            with _copy(source, home.folder, kind) as (copy, db):
                if application_of(copy) & BACKUP_MARK:
                    if (home.card.identity_key,) not in db.execute(
                        "SELECT * FROM backup"
                    ).fetchall():
                        raise InputError(f"{source} is another {home.role}'s; nothing was changed")
                    db.execute("DROP TABLE backup")
                    db.execute(f"PRAGMA application_id = {kind.APPLICATION_ID}")
                if db.execute("PRAGMA user_version").fetchone()[0] > len(kind.MIGRATIONS):
                    raise InputError(f"a later release wrote {source}; upgrade ppmcsa")
                db.close()
                async with kind(copy) as store:
                    cancelled = await store.run(store.cancel_live, why)
                    forgotten = await store.run(store.note_strays, keyring)
                replaced = _set_aside(home)
                _put(copy, home.store_path)
        except (sqlite3.Error, StorageError) as fault:
            cause = str(fault).partition("; ")[0]
            raise InputError(
                f"cannot restore {source}: {cause}; nothing was changed, so try another backup"
            ) from None
        keyring.sweep([])
    return Restored(cancelled, forgotten, replaced)
