"""Open a stored result of any kind."""

from importlib import import_module
from typing import Any

from fitkit.errors import InputError
from fitkit.results.fit import Fit
from fitkit.results.storage import PathLike, damage_reported, read_tree

_CLASSES = {
    "fit": "Fit",
    "comparison": "Comparison",
    "samples": "Samples",
    "recovery": "Recovery",
}


def load(path: PathLike) -> Any:
    """Open a stored Fit, Comparison, Samples or Recovery. This never runs code from the file."""
    tree = read_tree(path)
    kind = tree.attrs["fitkit_kind"]
    result_class = getattr(import_module(f"fitkit.results.{kind}"), _CLASSES[kind])
    with damage_reported(path):
        return result_class.from_datatree(tree)


def as_fit(fit: Fit | PathLike) -> Fit:
    """A Fit, or the one stored at a path."""
    if isinstance(fit, Fit):
        return fit
    if not (isinstance(fit, str) or hasattr(fit, "__fspath__")):
        raise InputError(f"Expected a Fit or the path of one, not a {type(fit).__name__}.")
    result = load(fit)
    if not isinstance(result, Fit):
        raise InputError(
            f"{fit} holds a {type(result).__name__.lower()} result, not a fit. "
            "Give a file that `fitkit fit` wrote."
        )
    return result
