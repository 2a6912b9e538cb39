"""BADS as published: a design, then rounds of SEARCH while they succeed, and a POLL, in turn."""

from collections.abc import Generator

from fitkit.optimize.bads.hedge import Hedge
from fitkit.optimize.bads.history import History
from fitkit.optimize.bads.poll import poll
from fitkit.optimize.bads.search import search_round
from fitkit.optimize.bads.state import Point, State
from fitkit.optimize.estimate import Estimate
from fitkit.optimize.protocol import Optimiser, Proposal, Step, Stop

_TREND_LEVEL = -6  # with steps finer than this, a descent is the quicker way down


class DirectSearch:
    def __init__(self, state: State) -> None:
        self.state, self.history = state, History(state)
        self._hedge = Hedge([10.0, 0.0], state.box.dim, state.settings.tolerance)

    def design(self) -> Generator[Proposal, Estimate, list[Point]]:
        """Evaluate points spread over the plausible box. Returns them and the start, best first."""
        from scipy.stats import qmc  # slow to import

        state, points = self.state, [self.state.incumbent]
        sobol = qmc.Sobol(state.box.dim, rng=state.rng).random(state.settings.design_size)
        for u in state.snap(2 * sobol - 1):
            if state.admits(u):
                points.append((yield from state.observe(u, Step.DESIGN)))
                if points[-1].value < state.incumbent.value:
                    state.incumbent = points[-1]
        return sorted(points, key=lambda point: point.value)

    def converge(self) -> Optimiser:
        while not (stop := (yield from self.iterate())):
            pass
        return stop

    def follow_trend(self) -> Generator[Proposal, Estimate, None]:
        """Search an exact function as if its ripples were noise. Ends at the lowest point seen."""
        state = self.state
        state.surrogate.smooths = True
        while not (yield from self.iterate()) and state.level > _TREND_LEVEL:
            pass
        state.surrogate.smooths = False
        state.incumbent = state.lowest_observed()
        self.history.points = [state.incumbent]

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
        if state.surrogate.smooths and len(history.points) > 1:
            history.reconsider()
        if stalled:
            return Stop.STALLED
        return Stop.STEP_SIZE if state.poll_size < settings.min_poll else None
