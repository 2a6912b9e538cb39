"""Claim an output file: is it up to date, in the way, being written, or half done?"""

import json
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from fitkit import __version__
from fitkit.errors import FitkitError, InputError
from fitkit.results.storage import PathLike, check_writable, read_header, remove_partial_files
from fitkit.study.journal import Journal, writing_to
from fitkit.study.seeds import draw_seed
from fitkit.study.watcher import Watcher

FORCE = "--force (force=True in Python)"
_SUBJECTS = {"model_hash": "the model", "data_hash": "the data", "groups_hash": "the groups"}
_WORTH_KEEPING = 30.0  # seconds of work, when a run ends without a result


class OutdatedError(InputError):
    """The output, or its journal, comes from another model, other data or other settings."""


@dataclass
class Claim:
    seed: int
    up_to_date: bool = False
    journal: Journal | None = None
    outcome: str = "interrupted"

    def stored(self) -> None:
        """The result is safely in its file, so the journal can go."""
        self.outcome = "stored"

    def failed(self) -> None:
        """There is nothing to store. The next run, probably of a mended model, needs no force."""
        self.outcome = "failed"


@contextmanager
def claim_output(
    output: PathLike | None,
    kind: str,
    identity: Mapping[str, Any],
    seed: int | None,
    *,
    force: bool,
    watcher: Watcher,
) -> Iterator[Claim]:
    """`identity` holds the entries of the result's `meta` that decide its numbers, but the seed.

    Without a seed, that of the stored or unfinished run is taken up, or else one is drawn.
    """
    if output is None:
        yield Claim(draw_seed() if seed is None else seed)
        return
    path = Path(output).expanduser()
    wanted = json.loads(json.dumps(identity)) | ({} if seed is None else {"seed": seed})
    if not force and (finished := _finished(path, kind, wanted)):
        _sweep(path, wanted | {"seed": finished.seed})
        yield finished
        return
    check_writable(path)
    with _locked_journal(path) as journal:
        # Another run may have finished between the look above and the lock.
        if not force and (finished := _finished(path, kind, wanted)):
            yield finished
            return
        remove_partial_files(path)
        manifest = _begin(journal, wanted | {"kind": kind, "version": __version__}, force, watcher)
        claim, began = Claim(manifest["seed"], journal=journal), time.monotonic()
        try:
            yield claim
        finally:
            journal.close()
            is_slight = time.monotonic() - began < _WORTH_KEEPING and not manifest["resumed"]
            if claim.outcome == "stored" or (claim.outcome == "failed" and is_slight):
                journal.clear()
            elif claim.outcome == "failed":
                journal.write_manifest(manifest | {"failed": True})


def _finished(path: Path, kind: str, wanted: Mapping[str, Any]) -> Claim | None:
    _check_name(path)
    if not path.is_file():
        return None
    remedy = f"Choose another output with -o, or replace it with {FORCE}."
    try:
        stored_kind, meta = read_header(path)
    except InputError:
        raise InputError(
            f"{path} already exists, and is not a result that this fitkit can read. {remedy}"
        ) from None
    if stored_kind != kind:
        raise InputError(f"{path} already holds a {stored_kind} result. {remedy}")
    if changed := changes(meta, wanted):
        raise OutdatedError(
            f"{path} already holds a result, and since then {changed} changed. {remedy}"
        )
    return Claim(meta["seed"], up_to_date=True)


def _sweep(path: Path, stored: Mapping[str, Any]) -> None:
    """Remove the journal of a run that was killed just after it stored its result."""
    if _journal_folder(path).is_dir():
        with suppress(FitkitError), _locked_journal(path) as journal:
            if not changes(journal.manifest() or {}, stored):
                journal.clear()


def _journal_folder(path: Path) -> Path:
    return Path(f"{path.resolve()}.journal")


def _check_name(path: Path) -> None:
    try:
        path.stat()
    except OSError as error:
        if not isinstance(error, FileNotFoundError):
            raise InputError(f"Cannot write {path}: {error.strerror}.") from None


def changes(before: Mapping[str, Any], now: Mapping[str, Any]) -> str:
    """What differs among the entries of `now`, in words; empty if nothing does."""
    found: list[str] = []
    for key, value in now.items():
        old = before.get(key)
        if old == value:
            continue
        if key in ("model_modules", "model_inputs"):
            # A file that the model wrote on its first run and reads since is no change.
            found += [name for name in value if (old or {}).get(name, value[name]) != value[name]]
        elif key == "settings":
            found += filter(None, [changes(old or {}, value)])
        elif key.endswith("_hash") or len(str(value)) > 60:
            found.append(_SUBJECTS.get(key, "the " + key.removesuffix("_hash").replace("_", " ")))
        else:
            name = "the model's name" if key == "model" else key.replace("_", "-")
            found.append(f"{name} ({_shown(old)} before, {_shown(value)} now)")
    return " and ".join(found)


def _shown(setting: Any) -> str:
    if isinstance(setting, dict):
        setting = [f"{name}={value}" for name, value in setting.items()]
    if isinstance(setting, list):
        return " ".join(map(str, setting)) or "none"
    return "the default" if setting is None else str(setting)


@contextmanager
def _locked_journal(path: Path) -> Iterator[Journal]:
    folder = _journal_folder(path)
    lock = FileLock(folder / "lock", timeout=0)
    with writing_to(folder):
        folder.mkdir(exist_ok=True)
        try:
            lock.acquire()
        except Timeout:
            raise InputError(
                f"Another run is already writing {path}. Wait for it, or choose another output."
            ) from None
        except NotImplementedError:  # Some cluster file systems have no locks. Then the later run
            pass  # takes the journal over, and the earlier one stops at its next write.
    journal = Journal(folder)
    try:
        yield journal
    finally:
        is_spent = not journal.holds_work()
        with suppress(OSError):
            if is_spent:
                journal.clear()
                (folder / "lock").unlink()
        lock.release()
        with suppress(OSError):
            folder.rmdir()


def _begin(
    journal: Journal, wanted: dict[str, Any], force: bool, watcher: Watcher
) -> dict[str, Any]:
    earlier = journal.manifest() if journal.holds_work() else None
    changed = changes(earlier, wanted) if earlier else ""
    if earlier and changed and not force and not earlier.get("failed"):
        raise OutdatedError(
            f"An unfinished run is journalled in {journal.folder.name}, and since then {changed} "
            f"changed. Undo that to carry on, or start afresh with {FORCE}."
        )
    if earlier and not changed:
        watcher.note(f"Resuming the unfinished run in {journal.folder.name}.")
        manifest = earlier | {"resumed": True, "failed": False}
    else:
        if changed:
            watcher.note(f"Starting afresh: since the unfinished run, {changed} changed.")
        journal.clear()
        manifest = {"seed": draw_seed(), **wanted, "resumed": False}
    journal.write_manifest(manifest)
    journal.open()
    return manifest
