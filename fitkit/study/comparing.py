"""Storing a comparison without losing another result."""

from pathlib import Path

from fitkit.errors import InputError
from fitkit.results.comparison import Comparison
from fitkit.results.loading import load
from fitkit.results.storage import PathLike
from fitkit.study.output import OutdatedError
from fitkit.study.watcher import Watcher


def store_comparison(
    comparison: Comparison, output: PathLike, watcher: Watcher, *, force: bool
) -> None:
    if not force and Path(output).expanduser().is_file():
        remedy = "Choose another output with -o, or replace it with --force."
        try:
            stored = load(output)
        except InputError:
            stored = None
        if not isinstance(stored, Comparison):
            raise InputError(f"{output} already exists, and is not a comparison. {remedy}")
        if (
            stored.to_json() != comparison.to_json()
            or stored.meta["fits"] != comparison.meta["fits"]
        ):
            raise OutdatedError(
                f"{output} already holds a comparison, and since then the fits changed. {remedy}"
            )
        watcher.note(f"{output} is up to date.")
        return
    comparison.save(output)
    watcher.note(f"Stored in {output}.")
