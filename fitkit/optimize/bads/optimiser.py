"""The outer loop of BADS: start-up, then SEARCH and POLL in turn until progress ends."""

from collections.abc import Generator

from scipy.stats import qmc

from fitkit.optimize.bads.hedge import Hedge
from fitkit.optimize.bads.history import History
from fitkit.optimize.bads.poll import poll
from fitkit.optimize.bads.search import search_round
from fitkit.optimize.bads.settings import BadsOptions, Settings
from fitkit.optimize.bads.state import State
from fitkit.optimize.estimate import Estimate
from fitkit.optimize.protocol import Optimiser, Problem, Proposal, Step, Stop


def bads(problem: Problem, options: BadsOptions) -> Optimiser:
    settings = Settings(problem, options)
    state = State(problem, settings)
    history = History(state)
    hedge = Hedge([10.0, 0.0], problem.box.dim, settings.tolerance)
    problem.favourite = history.favourite
    yield from _design(state)
    while True:
        while history.points and (yield from search_round(state, hedge)):
            pass
        if (yield from poll(state)):
            state.level = min(state.level + 1, 0)
        else:
            state.level -= 2 if history.gain_over(3) < settings.tolerance else 1
        stalled = history.gain_over(settings.stall_iterations - 1) < settings.tolerance
        history.record()
        if stalled or state.poll_size < settings.min_poll:
            return Stop.STALLED if stalled else Stop.STEP_SIZE
        if settings.noisy and len(history.points) > 1:
            history.reconsider()


def _design(state: State) -> Generator[Proposal, Estimate, None]:
    sobol = qmc.Sobol(state.box.dim, rng=state.rng).random(state.settings.design_size)
    for u in state.snap(2 * sobol - 1):
        if state.admits(u):
            found = yield from state.observe(u, Step.DESIGN)
            if found.value < state.incumbent.value:
                state.incumbent = found
