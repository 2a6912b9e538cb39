"""The outer loop of BADS: start-up, then SEARCH and POLL in turn until progress ends."""

import math
from collections.abc import Generator

import numpy as np

from fitkit.optimize.bads.basins import Basins
from fitkit.optimize.bads.hedge import Hedge
from fitkit.optimize.bads.history import History
from fitkit.optimize.bads.poll import poll
from fitkit.optimize.bads.search import search_round
from fitkit.optimize.bads.settings import BadsOptions, Settings
from fitkit.optimize.bads.state import State
from fitkit.optimize.estimate import Estimate
from fitkit.optimize.protocol import Optimiser, Problem, Proposal, Step, Stop
from fitkit.optimize.bads.knobs import K


def bads(problem: Problem, options: BadsOptions) -> Optimiser:
    direct = DirectSearch(State(problem, Settings(problem, options)))
    if problem.noisy:
        problem.favourite = direct.history.favourite
    if problem.noisy or not options.descent:
        yield from direct.design()
        while not (stop := (yield from direct.iterate())):
            pass
    else:
        stop = yield from _with_descents(direct)
    return Stop.BOXED_IN if direct.state.is_boxed_in() else stop


class DirectSearch:
    """BADS as published: rounds of SEARCH while they succeed, then a POLL."""

    def __init__(self, state: State) -> None:
        self.state, self.history = state, History(state)
        self._hedge = Hedge([10.0, 0.0], state.box.dim, state.settings.tolerance)

    def design(self) -> Generator[Proposal, Estimate, None]:
        from scipy.stats import qmc  # slow to import

        state = self.state
        sobol = qmc.Sobol(state.box.dim, rng=state.rng).random(state.settings.design_size)
        for u in state.snap(2 * sobol - 1):
            if state.admits(u):
                found = yield from state.observe(u, Step.DESIGN)
                if found.value < state.incumbent.value:
                    state.incumbent = found

    def iterate(self) -> Generator[Proposal, Estimate, Stop | None]:
        state, history, settings = self.state, self.history, self.state.settings
        while history.points and (yield from search_round(state, self._hedge)):
            pass
        if (yield from poll(state)):
            state.level = min(state.level + 1, 0)
        else:
            state.level -= 2 if history.gain_over(3) < settings.tolerance else 1
        stalled = history.gain_over(settings.stall_iterations - 1) < settings.tolerance
        history.record()
        if settings.noisy and len(history.points) > 1:
            history.reconsider()
        if stalled:
            return Stop.STALLED
        return Stop.STEP_SIZE if state.poll_size < settings.min_poll else None


def _with_descents(direct: DirectSearch) -> Optimiser:
    """Descend at once; let the direct search explore; descend again from what it finds."""
    state, basins = direct.state, Basins(direct.state)
    yield from basins.descend(state.incumbent)
    yield from direct.design()
    basins.typical = float(np.median(state.archive.values))
    # Moving to the foot of a ripple would blind the direct search to the trend above it.
    if not basins.is_wide():
        while not (yield from direct.iterate()) and state.level > K.polish:
            if state.level <= -2 and basins.is_known(state.incumbent):
                break
        yield from basins.descend(state.incumbent)
    elif state.incumbent.value < basins.lowest.values[-1]:
        yield from basins.descend(state.incumbent)
    if K.hops: yield from basins.hop()
    basins.adopt()
    return (yield from _confirm(direct, basins))


def _confirm(direct: DirectSearch, basins: Basins) -> Optimiser:
    """The direct search has the last word: briefly at a proper minimum, else until it stalls."""
    state = direct.state
    state.level = min(state.level, K.level1)
    confirmations, next_descent = 0, state.level - 4
    while True:
        stop = yield from direct.iterate()
        has_gained = state.incumbent.value < basins.lowest.values[-1] - state.settings.tolerance
        if has_gained and (stop or state.level <= next_descent):
            before, next_descent = state.incumbent.value, state.level - 4
            yield from basins.descend(state.incumbent)
            basins.adopt()
            if state.incumbent.value < before - state.settings.tolerance:
                stop = None
        confirmations = confirmations + 1 if basins.is_settled() else 0
        if stop or confirmations == K.confirm:
            return stop or Stop.STALLED
        if confirmations:
            state.level -= 2
