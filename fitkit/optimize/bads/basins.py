"""The minima that descents have found in an exact function, and where to descend next."""

import math
from collections.abc import Generator

import numpy as np

from fitkit.optimize.bads.descent import Descent
from fitkit.optimize.bads.state import Point, State
from fitkit.optimize.estimate import Estimate
from fitkit.optimize.protocol import Proposal, Step
from fitkit.optimize.bads.knobs import K


class Basins:
    def __init__(self, state: State) -> None:
        self._state, self._tolerance = state, state.settings.tolerance
        self._descents: list[Descent] = []  # lowest first
        self.typical = math.nan  # the median value over the plausible box

    @property
    def lowest(self) -> Descent:
        return self._descents[0]

    def descend(self, start: Point) -> Generator[Proposal, Estimate, None]:
        """Go down from `start`, unless that proves to lead nowhere new."""
        descent = Descent(self._state, start)
        while not descent.finished:
            if self.is_known(descent.point, within=K.within) or self._is_hopeless(descent):
                return
            yield from descent.advance()
        self._descents.append(descent)
        self._descents.sort(key=lambda each: each.values[-1])

    def is_known(self, point: Point, within: float = math.inf) -> bool:
        """Whether the curvature at some minimum accounts for the value at this point."""
        for descent in self._descents:
            rise = point.value - descent.values[-1]
            if not descent.converged or rise < -self._tolerance:
                continue
            offset = self._state.box.difference(point.u, descent.point.u)
            predicted = descent.metric.rise(offset)
            agrees = predicted / 2 <= rise + self._tolerance and rise <= 2 * predicted + 1e3 * self._tolerance
            if agrees and np.abs(offset).max() < within:
                return True
        return False

    def _is_hopeless(self, descent: Descent) -> bool:
        """Whether it trails the lowest minimum by far more than it has lately gained."""
        values = descent.values
        if not self._descents or len(values) < 5:
            return False
        return K.giveup * (values[-4] - values[-1]) < values[-1] - self.lowest.values[-1]

    def is_wide(self) -> bool:
        """Whether the lowest minimum's curvature holds, roughly, across the plausible box.

        At the foot of a ripple it is far too steep to fit the points of the design.
        """
        archive, lowest = self._state.archive, self.lowest
        predicted = lowest.metric.rise(self._state.box.difference(archive.points, lowest.point.u))
        fits = archive.values - lowest.values[-1] > K.wide * predicted
        return lowest.converged and fits.mean() >= 0.5

    def hop(self) -> Generator[Proposal, Estimate, None]:
        """Send each variable far off, and descend from there if the value stays low.

        A variable that matters little often has a rival optimum at its bound, or hides the way
        off a plateau.
        """
        state, lowest = self._state, self.lowest.point
        jumps = np.full(state.box.dim, K.far)
        jumps[state.box.circles] = state.box.periods / 3
        probes = []
        for u in state.box.confine(lowest.u + np.concatenate([np.diag(jumps), -np.diag(jumps)])):
            if np.abs(state.box.difference(u, lowest.u)).max() > 0.5 and state.admits(u):
                probes.append((yield from state.observe(u, Step.POLL)))
        low = lowest.value + max(K.margin * (self.typical - lowest.value), self._tolerance)
        for probe in sorted(probes, key=lambda point: point.value)[: K.hops]:
            if probe.value < low:
                yield from self.descend(probe)

    def adopt(self) -> None:
        """Make the lowest minimum the incumbent, if it is lower."""
        state, lowest = self._state, self.lowest.point
        if lowest.value < state.incumbent.value:
            state.archive.add(lowest.u, Estimate(lowest.value, math.nan), lowest.u)
            state.incumbent = lowest

    def is_settled(self) -> bool:
        """Whether the incumbent is, as near as matters, the lowest minimum and a proper one."""
        gap = abs(self.lowest.values[-1] - self._state.incumbent.value)
        return self.lowest.converged and gap < self._tolerance
