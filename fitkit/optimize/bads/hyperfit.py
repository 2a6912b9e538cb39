"""Maximum a posteriori hyperparameters, by a few Newton steps from the last ones."""

import math

import numpy as np
from numpy.linalg import LinAlgError

from fitkit.optimize.bads.evidence import Evidence
from fitkit.optimize.bads.gp import MEAN, TrainingSet
from fitkit.optimize.bads.priors import Priors
from fitkit.space import Array

_LONGEST_STEP = 1.5  # in log units
_WORTHWHILE = 0.5  # a smaller gain in log posterior does not change which point is chosen


def fit_hyperparameters(
    training: TrainingSet, priors: Priors, starts: list[Array], steps: int
) -> tuple[Array, float]:
    """Descend from the best of `starts`. The loss is infinite when none can be factorised."""
    tried = [_score(training, priors, priors.clip(theta)) for theta in starts]
    loss, evidence = min(tried, key=lambda pair: pair[0])
    if evidence is None:
        return priors.clip(starts[0]), loss
    for _ in range(steps):
        step, promised = _newton_step(evidence, priors)
        if not promised > _WORTHWHILE:
            break
        for share in (1.0, 0.3):
            new_loss, new = _score(training, priors, priors.clip(evidence.theta + share * step))
            if new_loss < loss:
                break
        if new is None or new_loss >= loss:
            break
        gain, loss, evidence = loss - new_loss, new_loss, new
        if gain < _WORTHWHILE:
            break
    return evidence.theta, loss


def _score(training: TrainingSet, priors: Priors, theta: Array) -> tuple[float, Evidence | None]:
    try:
        evidence = Evidence(training, theta)
    except LinAlgError:
        return math.inf, None
    loss = evidence.value + priors.penalty(theta)
    return (loss, evidence) if math.isfinite(loss) else (math.inf, None)


def _newton_step(evidence: Evidence, priors: Priors) -> tuple[Array, float]:
    """The step, and the gain that it promises to first order."""
    theta = evidence.theta
    gradient, information = evidence.derivatives()
    gradient += (theta - priors.mean) / priors.sd**2
    pressing = np.where(gradient > 0, theta <= priors.lower, theta >= priors.upper)
    gradient[pressing] = 0
    information[pressing] = information[:, pressing] = 0
    # Damping by the gradient's own size limits a step where the information is too low.
    damping = np.abs(gradient) / (2 * _LONGEST_STEP)
    damping[MEAN] = 0
    try:
        step = -np.linalg.solve(information + np.diag(priors.sd**-2.0 + damping), gradient)
    except LinAlgError:
        return gradient, 0.0
    step[:MEAN] /= max(1.0, np.abs(step[:MEAN]).max() / _LONGEST_STEP)
    return step, -float(gradient @ step)
