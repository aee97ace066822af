"""The files of a work directory. docs/long-runs.md gives their format."""

import fcntl
import json
import os
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import quote

from kilink.errors import KilinkError
from kilink.execution.digests import digest_bytes, release

FORMAT = 1
MANIFEST, LOCK, UNITS, PARTIAL = "kilink-work.json", "kilink-work.lock", "units", ".partial"
KNOWN = "the known objects"  # a digest. Any commands that have it may use one directory in turn
STORE = "--store"  # one directory serves all the updates of a store

Identity = Mapping[str, str | int | float | bool | None]  # "files" is a digest; the rest are options


class UnitHeader(NamedTuple):
    """All digests."""

    run: str
    task: str
    input: str
    result: str


def _read_header(line: bytes) -> UnitHeader | None:
    try:
        fields = json.loads(line)
        return UnitHeader(*(fields[name] for name in UnitHeader._fields))
    except (ValueError, KeyError, TypeError):
        return None


def _digest_identity(identity: Any) -> str:
    return digest_bytes([json.dumps(identity, sort_keys=True).encode()])


def _difference(name: str, then: object, now: object) -> str:
    if name in ("files", "input"):
        return "the input is different"
    then, now = ("not given" if value is None else json.dumps(value) for value in (then, now))
    return f"{name} was {then} and is now {now}"


class WorkDirectory:
    """Use `open_directory`, which holds the lock."""

    def __init__(self, path: Path, identity: Identity) -> None:
        self.path = path
        self.run = _digest_identity(dict(identity))
        self.input_unverified = False
        self._identity = dict(identity)

    def unit_files(self) -> Iterator[Path]:
        return self.path.glob(f"{UNITS}/*/*.unit")

    def unit_path(self, stage: str, index: int) -> Path:
        return self.path / UNITS / quote(stage, safe="").replace(".", "%2E") / f"{index:06d}.unit"

    def read_unit(self, path: Path) -> tuple[UnitHeader, bytearray] | None:
        """None if it is missing, unreadable or damaged."""
        try:
            with path.open("rb") as file:
                header = _read_header(file.readline())
                packed = bytearray(os.fstat(file.fileno()).st_size - file.tell())
                file.readinto(packed)
        except OSError:
            return None
        return (header, packed) if header and header.result == digest_bytes([packed]) else None

    def write_unit(self, path: Path, header: UnitHeader, packed: bytearray) -> None:
        self._write(path, [json.dumps(header._asdict()).encode() + b"\n", packed])

    def _write(self, path: Path, pieces: Iterable[bytes | bytearray]) -> None:
        """No fsync: every file carries a checksum, and one that a power cut tears is made again."""
        partial = path.with_name(path.name + PARTIAL)
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            with partial.open("wb") as file:
                file.writelines(pieces)
            partial.replace(path)
        except OSError as error:
            with suppress(OSError):
                partial.unlink()
            raise KilinkError(
                f"cannot write in the work directory {self.path}: {error.strerror}. "
                "The units finished so far are kept; mend this and run the same command again"
            ) from error

    def claim(self, defaults: Collection[str]) -> None:
        """Refuses a directory of another run, and marks any other as this run's."""
        manifest = self._read_manifest()
        if manifest is not None:
            self._check_identity(manifest, defaults)
            if manifest["run"] == self.run:
                return
            self.input_unverified = "files" in self._identity and "files" not in manifest["identity"]
        elif not self._units_are_ours():
            raise self._refusal(f"its {MANIFEST} is damaged, and its units come from other input or options")
        manifest = {"format": FORMAT, "kilink": release(), "identity": self._identity, "run": self.run}
        self._write(self.path / MANIFEST, [json.dumps(manifest, indent=2).encode() + b"\n"])

    def _read_manifest(self) -> dict[str, Any] | None:
        try:
            manifest = json.loads((self.path / MANIFEST).read_bytes())
            if manifest["format"] > FORMAT:
                raise KilinkError(
                    f"the work directory {self.path} has format {manifest['format']}, and this kilink reads "
                    f"up to format {FORMAT}; upgrade kilink or choose another directory"
                )
            return manifest if manifest["run"] == _digest_identity(manifest["identity"]) else None
        except (FileNotFoundError, ValueError, KeyError, TypeError):
            return None

    def _check_identity(self, manifest: dict[str, Any], defaults: Collection[str]) -> None:
        then, now = manifest["identity"], self._identity
        if STORE in then and then[STORE] == now.get(STORE):
            return
        same_release = manifest.get("kilink") == release()
        # What only one release knows, or each chose itself, is no ground for refusal: units are checked.
        shared = (then.keys() & now.keys()) - set(defaults)
        names = [name for name in then | now if same_release or name in shared]
        if then.get("command") != now.get("command") and KNOWN in then.keys() & now.keys():
            names = [name for name in then if name in now and name != "command"]  # they share the matches
        reasons = [_difference(n, then.get(n), now.get(n)) for n in names if then.get(n) != now.get(n)]
        if reasons:
            maker = "" if same_release else f" (it was made by kilink {json.dumps(manifest.get('kilink'))})"
            raise self._refusal("; ".join(reasons) + maker)

    def _units_are_ours(self) -> bool:
        for path in self.unit_files():
            if unit := self.read_unit(path):
                return unit[0].run == self.run
        return True

    def _refusal(self, reason: str) -> KilinkError:
        return KilinkError(
            f"the work directory {self.path} belongs to another run: {reason}. "
            "Choose another directory, or delete this one"
        )


def _check_not_foreign(path: Path) -> None:
    names = {entry.name for entry in path.iterdir()} - {"lost+found"}
    if names and not names & {MANIFEST, LOCK}:
        raise KilinkError(f"{path} holds other files and is not a kilink work directory; choose an empty one")


@contextmanager
def open_directory(path: Path, identity: Identity, defaults: Collection[str] = ()) -> Iterator[WorkDirectory]:
    """The system drops the lock when the process ends, however it ends."""
    directory = WorkDirectory(path, identity)
    with ExitStack() as stack:
        try:
            path.mkdir(parents=True, exist_ok=True)
            _check_not_foreign(path)
            fcntl.flock(stack.enter_context((path / LOCK).open("ab")), fcntl.LOCK_EX | fcntl.LOCK_NB)
            directory.claim(defaults)
            for partial in path.glob(f"{UNITS}/*/*.unit{PARTIAL}"):
                partial.unlink()
        except BlockingIOError:
            raise KilinkError(f"the work directory {path} is in use by another run") from None
        except OSError as error:
            cause = "it is a file" if path.is_file() else error.strerror
            raise KilinkError(f"cannot use {path} as a work directory: {cause}") from error
        yield directory
