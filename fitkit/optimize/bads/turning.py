"""Turns the Gaussian process's axes to lie along a valley.

With one length scale per variable, a narrow oblique valley needs short ones in all of them.
"""

import numpy as np
from numpy.linalg import LinAlgError

from fitkit.optimize.bads.gp import Frame, GaussianProcess, TrainingSet
from fitkit.optimize.bads.hyperfit import fit_hyperparameters
from fitkit.optimize.bads.priors import Priors
from fitkit.space import Array

_LEAST_POINTS = 6  # per variable
_FIRST_TURN_COST = 2.0  # in log evidence per variable: the user's own axes are often the best


def turned(
    gp: GaussianProcess, training: TrainingSet, priors: Priors, loss: float
) -> GaussianProcess | None:
    """A model on the principal axes of `gp`'s gradients, if it beats `gp`'s `loss`."""
    frame = training.frame
    straight = np.flatnonzero(~frame.box.periodic)
    if len(straight) < 2 or len(gp.values) < _LEAST_POINTS * frame.box.dim:
        return None
    try:
        steepness, turn = _principal_axes(gp, straight)
        axes = frame.axes.copy()
        axes[:, straight] = axes[:, straight] @ turn
        new_frame = Frame(frame.box, frame.centre, axes)
        training = TrainingSet(new_frame, training.points, training.values, training.variances)
        starts = _length_guesses(gp.theta, straight, steepness, turn)
        theta, new_loss = fit_hyperparameters(training, priors, starts, 2)
        cost = _FIRST_TURN_COST * len(straight) if (frame.axes.diagonal() == 1).all() else 0
        return GaussianProcess(training, theta) if new_loss < loss - cost else None
    except LinAlgError:
        return None


def _principal_axes(gp: GaussianProcess, straight: Array) -> tuple[Array, Array]:
    """Mean squared slopes, ascending, and their directions as columns."""
    heights = gp.values - gp.values.min()
    # In a bowl a slope grows as the root of the height, so this lets all points count alike.
    weights = (heights + 0.1 * np.median(heights) + 1e-30) ** -0.5
    slopes = gp.slopes()[:, straight] * weights[:, None]
    steepness, turn = np.linalg.eigh(slopes.T @ slopes)
    if not steepness[-1] > 0:
        raise LinAlgError("the model is flat")
    return steepness, turn


def _length_guesses(theta: Array, straight: Array, steepness: Array, turn: Array) -> list[Array]:
    """The old length scales as seen along the new axes, and ones that follow the steepness."""
    projected, by_steepness = theta.copy(), theta.copy()
    projected[straight] = -0.5 * np.log(np.exp(-2 * theta[straight]) @ turn**2)
    relative = np.maximum(steepness / steepness[-1], 1e-14)
    by_steepness[straight] = projected[straight[-1]] - 0.25 * np.log(relative)
    return [projected, by_steepness]
