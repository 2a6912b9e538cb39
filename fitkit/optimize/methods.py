"""The methods by name, each with its options."""

from collections.abc import Callable, Mapping
from dataclasses import fields
from functools import partial
from importlib import import_module
from typing import Any

from fitkit.errors import InputError, did_you_mean
from fitkit.optimize.protocol import Optimiser, Problem

# The module, its optimiser and its options. Only the method in use is imported.
_HOMES = {
    "bads": ("bads.optimiser", "bads", "BadsOptions"),
    "ballsd": ("ballsd", "ballsd", "BallsdOptions"),
    "argmax": ("thompson", "thompson", "ThompsonOptions"),
}
METHODS = tuple(_HOMES)


def configure(method: str, options: Mapping[str, Any]) -> Callable[[Problem], Optimiser]:
    """The named optimiser with its options checked and filled in."""
    if method not in METHODS:
        raise InputError(
            f"There is no method {method!r}.{did_you_mean(method, METHODS)} "
            f"Choose from {', '.join(METHODS)}."
        )
    home, optimiser, options_class = _HOMES[method]
    module = import_module(f"fitkit.optimize.{home}")
    known = [field.name for field in fields(getattr(module, options_class))]
    for name in options:
        if name not in known:
            known.append("noise_sd")  # every method's, so `minimize` has taken it out already
            raise InputError(
                f"The method {method!r} has no option {name!r}.{did_you_mean(name, known)} "
                f"Its options are: {', '.join(known)}."
            )
    return partial(getattr(module, optimiser), options=getattr(module, options_class)(**options))
