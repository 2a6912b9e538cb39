"""What a fit maximises: a model and some rows, perhaps with fixed values, weights or a prior.

A changed objective is only data, so it can be sent to a worker like any other:

    yield from refit(replace(target, fixed={"lapse": 0.0}), settings, near=estimates)
"""

import secrets
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from fitkit.data import model_frame
from fitkit.engine.plans import Shared, Task
from fitkit.engine.tasks import Context
from fitkit.fitting.calls import Calls
from fitkit.fitting.shipping import pack_model
from fitkit.model.definition import Model
from fitkit.model.imports import use_modules_of
from fitkit.model.likelihood import Likelihood
from fitkit.model.preparing import still_prepared
from fitkit.model.varied import likelihood_of
from fitkit.seeds import GLOBAL_STATE, derive
from fitkit.space import Array


@dataclass(frozen=True, eq=False)
class Target:
    """One model's likelihood on one group's rows."""

    model: Model  # Each worker loads it once, so let targets share one and differ in `fixed`.
    rows: pd.DataFrame  # its index numbers the rows in messages
    seed: int = 0  # the group's own; it decides what `prepare` draws
    label: dict[str, str] = field(default_factory=dict)
    fixed: Mapping[str, float] = field(default_factory=dict)
    weights: Array | None = None  # one for each value that the model returns
    prior: Callable[[dict[str, float]], float] | None = None  # added to the model's log_prior
    skip_errors: bool = False  # an exception in the model is only a failed point
    _key: str = field(default_factory=lambda: secrets.token_hex(8), init=False, repr=False)

    @property
    def fitted_model(self) -> Model:
        """The model with `fixed` applied, and without the levels that these rows lack."""
        return self.model.with_fixed(self.fixed).within(self.rows)

    def likelihood(self, part: pd.DataFrame | None = None) -> Likelihood:
        """Runs the model's `prepare`, on all the rows or on a part of them."""
        rows = self.rows if part is None else part
        data, seed = model_frame(rows.reset_index(drop=True)), derive(self.seed, "prepare")
        return likelihood_of(self.fitted_model, data, seed, weights=self.weights, prior=self.prior)

    def task(
        self,
        work: Callable[..., Any],
        *arguments: Any,
        seed: int,
        seeds_globals: bool = False,
        **options: Any,
    ) -> Task:
        """The task `work(calls, *arguments)`, where `calls(x)` evaluates this target.

        `seed` decides the calls' noise. `seeds_globals` is for a model that draws from
        `np.random`. The `options` are those of `Task`.
        """
        shared = Shared(self.model, pack_model)
        return Task(_with_calls, (self, seed, seeds_globals, work, arguments), shared, **options)


def _with_calls(
    context: Context,
    target: Target,
    seed: int,
    seeds_globals: bool,
    work: Callable[..., Any],
    arguments: tuple[Any, ...],
) -> Any:
    # Models overflow and divide by zero at poor points; failed points are counted instead.
    with np.errstate(all="ignore"):
        with GLOBAL_STATE:
            use_modules_of(target.model.source)
            likelihood = still_prepared(context.cache, target._key, target.likelihood)
        calls = Calls(likelihood, seed, context.log, skip_errors=target.skip_errors)
        calls.seeds_globals = seeds_globals
        return work(calls, *arguments)
