"""The SQLite file of a store: its tables, its format, and who may write to it."""

import os
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TypeAlias

from kilink.errors import KilinkError

Database: TypeAlias = sqlite3.Connection

FORMAT, FILE = 1, "store.sqlite"
_APPLICATION_ID = int.from_bytes(b"kiln")
_PATIENCE_SECONDS = 2.0  # for a reader that is just closing the file
_TABLES = """
CREATE TABLE options (name TEXT PRIMARY KEY, value TEXT NOT NULL);
CREATE TABLE updates (
    number INTEGER PRIMARY KEY, files TEXT NOT NULL, added INTEGER NOT NULL, withdrawn INTEGER NOT NULL,
    version TEXT NOT NULL
);
CREATE TABLE tracklets (
    number INTEGER PRIMARY KEY AUTOINCREMENT, name TEXT NOT NULL, station TEXT NOT NULL,
    mjd_utc REAL NOT NULL, ra_deg REAL NOT NULL, dec_deg REAL NOT NULL, magnitude REAL,
    observations INTEGER NOT NULL, known_as TEXT, added_in INTEGER NOT NULL
);
CREATE TABLE links (
    id TEXT PRIMARY KEY, status TEXT NOT NULL, merged_into TEXT, change TEXT NOT NULL,
    changed_in INTEGER NOT NULL, first_day INTEGER NOT NULL, last_day INTEGER NOT NULL,
    nights INTEGER NOT NULL, chance REAL, close_rival INTEGER NOT NULL, mpc_rules_missed TEXT NOT NULL,
    same_object_as TEXT NOT NULL, a_au REAL, e REAL, i_deg REAL, q_au REAL, absolute_magnitude REAL,
    p_neo REAL, mark_key TEXT NOT NULL
) WITHOUT ROWID;
CREATE INDEX links_by_day ON links (last_day);
CREATE INDEX links_by_update ON links (changed_in);
CREATE INDEX merged_links ON links (merged_into) WHERE merged_into IS NOT NULL;
CREATE TABLE members (link TEXT, tracklet INTEGER, place INTEGER NOT NULL, PRIMARY KEY (link, tracklet))
    WITHOUT ROWID;
CREATE TABLE records (link TEXT PRIMARY KEY, record TEXT NOT NULL, residuals TEXT NOT NULL);
CREATE TABLE changes (
    changed_in INTEGER, link TEXT, change TEXT NOT NULL, PRIMARY KEY (changed_in, link)
) WITHOUT ROWID;
CREATE TABLE submissions (
    kind TEXT, tracklet INTEGER, link TEXT, after_update INTEGER NOT NULL, PRIMARY KEY (kind, tracklet, link)
) WITHOUT ROWID;
CREATE TABLE arrays (sheet TEXT, day INTEGER, name TEXT, data BLOB NOT NULL, PRIMARY KEY (sheet, day, name));
"""


def is_store(path: object) -> bool:
    """Any directory is taken for one, and is told if it is not."""
    return isinstance(path, str | os.PathLike) and os.path.isdir(path)


def begin(database: Database) -> None:
    """Nothing is seen or kept until `commit`. The system drops the lock however the process ends."""
    database.execute("BEGIN IMMEDIATE")


def latest_update(database: Database) -> int:
    return database.execute("SELECT coalesce(max(number), 0) FROM updates").fetchone()[0]


def _make_room(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        names = {entry.name for entry in folder.iterdir()} - {"lost+found"}
    except OSError as error:
        cause = "it is a file" if folder.is_file() else error.strerror
        raise KilinkError(f"cannot use {folder} as a store: {cause}") from error
    if names and FILE not in names:
        raise KilinkError(f"{folder} holds other files and is not a kilink store; choose an empty directory")


def _connect(folder: Path, may_create: bool) -> Database:
    if may_create:
        _make_room(folder)
    elif not (folder / FILE).is_file():
        raise KilinkError(f"{folder} is a directory, but not a store: it has no {FILE}")
    # SQLite reads its log through a further file, which a read-only directory has no room for.
    is_frozen = not (may_create or os.access(folder, os.W_OK) or (folder / f"{FILE}-wal").exists())
    address = (folder / FILE).absolute().as_uri() + "?immutable=1" * is_frozen
    return sqlite3.connect(address, _PATIENCE_SECONDS, isolation_level=None, uri=True)


def _check_format(database: Database, folder: Path) -> None:
    """A file with no tables gets them."""
    if not database.execute("SELECT count(*) FROM sqlite_master").fetchone()[0]:
        database.executescript(
            f"PRAGMA page_size = 16384; PRAGMA journal_mode = WAL; BEGIN IMMEDIATE; {_TABLES}"
            f"PRAGMA application_id = {_APPLICATION_ID}; PRAGMA user_version = {FORMAT}; COMMIT;"
        )
    application, found = (
        database.execute(f"PRAGMA {name}").fetchone()[0] for name in ("application_id", "user_version")
    )
    if application != _APPLICATION_ID:
        raise KilinkError(f"{folder / FILE} is a database of another program")
    if found > FORMAT:
        raise KilinkError(
            f"the store {folder} has format {found}, and this kilink reads up to format {FORMAT}; "
            "upgrade kilink"
        )


def _trouble(error: sqlite3.Error, folder: Path) -> KilinkError:
    name = getattr(error, "sqlite_errorname", "")
    if name.startswith("SQLITE_BUSY") or "already exists" in str(error):
        return KilinkError(f"the store {folder} is in use by another run")
    if name.startswith(("SQLITE_CORRUPT", "SQLITE_NOTADB")):
        return KilinkError(f"the store {folder} is damaged: {error}")
    return KilinkError(f"cannot use the store {folder}: {error}. It is as its last whole update left it")


@contextmanager
def open_store(
    path: str | os.PathLike[str], writes: bool = False, creates: bool = False
) -> Iterator[Database]:
    """In a transaction, so a reader sees one update throughout. What a writer does not commit is undone."""
    folder = Path(path)
    try:
        with closing(_connect(folder, creates)) as database:
            _check_format(database, folder)
            if writes:
                begin(database)
            else:
                database.execute("BEGIN")
            yield database
    except sqlite3.Error as error:
        raise _trouble(error, folder) from error
