"""The argmax density around one optimum of a fit, with settings chosen from the values there.

A kernel average flattens a peak and leans toward wherever the optimiser put most points. So we
depart from the paper, whose y0 is fixed beforehand, and build it on a local model m of the peak:

    y0(x) = m(x) + sum_i K(x_i, x) (m(x) - m(x_i)) / K0

Then h (equation (b) in density.py) is m(x) plus a kernel regression of the residuals, which is how
it is computed. And alpha is set from how well the peak is located, not by equation (a).

Under noise, m is the local quadratic. The kernel is as wide as the region that was sampled for it,
and K0 is the number of its points. For an exact likelihood, m is a power law along each axis of the
peak, through fresh calls about 0.1 below the best. The kernel is half as wide as their distance,
K0 is 1 and alpha is 10.
"""

import math
from dataclasses import dataclass

import numpy as np

from fitkit.space import Array, Box
from fitkit.uncertainty.argmax.density import Kernel, regression
from fitkit.uncertainty.optima import RESOLUTION
from fitkit.uncertainty.recorded import Fall, Recorded, room
from fitkit.uncertainty.regression.local_quadratic import LocalQuadratic
from fitkit.uncertainty.regression.surface_maximum import determined, principal_curvatures
from fitkit.uncertainty.sampling.metropolis import Mixture
from fitkit.uncertainty.side_by_side import side_by_side

# The regression's own error leaves out some bias. This was set on simulated fits.
_WIDENING = 1.05
_FINEST = 0.01  # standard errors: however small the noise, no fit is trusted beyond this
_WALL = 8.0  # the power that keeps a flat direction level and then ends it


@dataclass(frozen=True)
class Outline:
    """alpha times the fall of the local model: a power of the distance along each direction."""

    box: Box
    centre: Array
    directions: Array  # columns
    lengths: Array  # (2, D): ahead and behind, where the density has fallen by e
    powers: Array  # (2, D)
    slope: Array
    push: Array  # columns: the parts of the slope, one for each bound or edge that it runs into
    barrier: Array | None = None  # the normal of a plane through the centre that nothing crosses

    def coordinates(self, u: Array) -> Array:
        return self.box.difference(u, self.centre) @ np.linalg.inv(self.directions).T

    def fall(self, z: Array) -> Array:
        ahead = z >= 0
        scaled = np.minimum(np.abs(z) / np.where(ahead, *self.lengths), 1e12)
        falls = (scaled ** np.where(ahead, *self.powers)).sum(axis=1) - z @ self.slope
        return falls if self.barrier is None else np.where(z @ self.barrier > 0, np.inf, falls)

    def proposals(self) -> Mixture:
        """A first guess at the mean and spread, for the warm-up to improve."""
        rooms = [
            [room(self.box, self.centre, side * way)[0] for way in self.directions.T]
            for side in (1, -1)
        ]
        ahead, behind = np.minimum(self.lengths, np.array(rooms) + self.lengths.min(axis=0) / 4)
        precision = np.diag((3 / (ahead + behind)) ** 2)
        root = np.linalg.inv(np.linalg.cholesky(precision + self.push @ self.push.T)).T
        shift = root @ root.T @ precision @ (ahead - behind) / 2
        mean = self.box.wrap(self.centre + self.directions @ shift)
        return Mixture(np.ones(1), mean[None], (self.directions @ root)[None], self.box)


@dataclass(frozen=True)
class LocalDensity:
    outline: Outline
    alpha: float
    kernel: Kernel  # in the outline's coordinates
    residuals: Array
    prior_precision: float

    def log_density(self, u: Array) -> Array:
        """alpha h, less its value at the centre of the local model."""
        z = self.outline.coordinates(u)
        values = -self.outline.fall(z)
        near = values > -40  # further out the residuals cannot matter
        correction = regression(self.kernel, self.residuals, z[near], self.prior_precision, 0.0)
        values[near] += self.alpha * correction
        return values


def exact_density(loglik: Recorded, centre: Array, directions: Array) -> LocalDensity:
    """Outline the region within the resolution of the value at `centre`, by fresh evaluations."""
    top, guess = loglik(centre), math.sqrt(2 * RESOLUTION)
    ways = np.vstack([directions.T, -directions.T])
    ends = side_by_side(lambda way: loglik.fall(centre, top, way, RESOLUTION, guess), ways)
    sides = zip(ways, ends, ends[len(centre) :] + ends[: len(centre)], strict=True)
    shapes = np.transpose(side_by_side(lambda side: _side(loglik, centre, *side), sides))
    shapes = shapes.reshape(2, 2, len(centre))
    level = np.zeros(len(centre))
    outline = Outline(loglik.box, centre, directions, shapes[0], shapes[1], level, level[:, None])
    u, y = loglik.evaluations()
    z = outline.coordinates(u)
    falls = outline.fall(z)
    widths = outline.lengths.mean(axis=0) / 2
    near = np.flatnonzero(falls < 6)
    # An optimiser piles points onto its last step. One for each kernel's width says as much.
    near = near[np.unique(np.round(z[near] / widths), axis=0, return_index=True)[1]]
    near = near[:: len(near) // 48 + 1]
    residuals = np.clip(y[near] - top + RESOLUTION * falls[near], -2 * RESOLUTION, RESOLUTION)
    return LocalDensity(outline, 1 / RESOLUTION, Kernel(z[near], widths), residuals, 1.0)


def _side(
    loglik: Recorded, centre: Array, way: Array, side: Fall, other: Fall
) -> tuple[float, float]:
    """The length and the power of the outline on one side."""
    if not side.wall:
        # A second point further down tells a slope from a parabola, and both from a cliff.
        further = min(2 * side.distance, loglik.room(centre, way)[0])
        power = 2.0
        if further > 1.2 * side.distance:
            growth = max((loglik(centre) - loglik(centre + further * way)) / side.drop, 1.0)
            power = min(max(math.log(growth) / math.log(further / side.distance), 1.0), _WALL)
        return side.distance * max(RESOLUTION / side.drop, 0.4) ** (1 / power), power
    cut = side.wall == "bound" or (side.wall == "edge" and loglik.feasible is not None)
    if cut and side.distance < other.distance and not other.wall:
        return other.distance, 2.0  # the wall cuts it short
    return max(1.1 * side.distance, other.distance / 20, 1e-6), _WALL


def noisy_density(loglik: Recorded, found: LocalQuadratic) -> LocalDensity:
    """Set alpha so that the density is as wide as the error of the fitted peak's position."""
    surface, w = found.surface, found.maximum.w
    curvatures, vectors = principal_curvatures(found.frame, surface.hessian(w), np.eye(len(w)))
    firm = determined(found.frame, surface, found.average, w, vectors)
    # The error of a slope per standard error is the error of the position in standard errors.
    steps = np.linalg.solve(found.frame.matrix, found.shape.principal_steps().T)
    error = np.mean(surface.slopes(w, steps)[1] ** 2) if steps.size else RESOLUTION
    alpha = 1 / (_WIDENING**2 * float(error) + _FINEST**2)
    at_edge = found.shape.at_edge
    if at_edge:  # the best point along an edge of unknown shape is known only roughly
        alpha = min(alpha, 2.0)
    if not found.shape.flat:  # a bound holds whatever direction has no curvature to speak of
        firm, curvatures = np.ones_like(firm), np.maximum(curvatures, 1e-2)
    lengths = np.array([_level_lengths(found, side * vectors) for side in (1, -1)])
    lengths[:, firm] = np.sqrt(2 / (alpha * curvatures[firm]))
    directions = found.frame.matrix @ vectors
    push = alpha * directions.T * found.maximum.slope
    slope = push.sum(axis=1)
    # Where `feasible` draws the edge it also cuts the density. Any other edge is taken as a plane.
    unmarked = at_edge and loglik.feasible is None
    outline = Outline(
        loglik.box,
        found.shape.centre,
        directions,
        lengths,
        powers=np.tile(np.where(firm, 2.0, _WALL), (2, 1)),
        slope=slope,
        push=slope[:, None] if at_edge else push,
        barrier=slope if unmarked else None,
    )
    near = np.flatnonzero((found.w**2).mean(axis=1) < 1.4**2)
    used = near[:: len(near) // 1000 + 1]
    limit = 4 * surface.noise_sd
    residuals = np.clip(found.y[used] - surface(found.w[used]), -limit, limit)
    widths = np.where(firm, math.sqrt(len(w)), np.inf)
    kernel = Kernel((found.w[used] - w) @ np.linalg.inv(vectors).T, widths)
    return LocalDensity(outline, alpha, kernel, residuals, float(len(found.y)))


def _level_lengths(found: LocalQuadratic, vectors: Array) -> Array:
    """How far the fitted surface stays level along each column, within the sampled region."""
    distances = np.linspace(0.2, 2.0, 10)
    allowance = max(2 * RESOLUTION, found.surface.noise_sd / 2)
    lengths = []
    for vector in vectors.T:
        drops = found.shape.value - found.surface(found.maximum.w + np.outer(distances, vector))
        lengths.append(distances[np.append(drops[:-1] > allowance, True).argmax()])
    return np.array(lengths)
