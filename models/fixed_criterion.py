"""Multisensory causal inference: two cues seem to share a cause when they are close enough.

Columns: s_vis and s_vest (the seen and the felt heading, in degrees), noise_level (of the
visual cue: 1, 2 or 3) and same (1 when they were judged to be the same).
Acerbi, Dokka, Angelaki & Ma (2018), PLoS Computational Biology 14:e1006110.

These judgements reveal only three sums of a visual and the vestibular variance, so the four
sigmas cannot be told apart. Fix one of them to estimate the others.
"""

import numpy as np
from scipy.special import ndtr

from fitkit import Parameter

parameters = {
    "sigma_vis1": Parameter(bounds=(0.5, 80), plausible=(1, 40)),
    "sigma_vis2": Parameter(bounds=(0.5, 80), plausible=(1, 40)),
    "sigma_vis3": Parameter(bounds=(0.5, 80), plausible=(1, 40)),
    "sigma_vest": Parameter(bounds=(0.5, 80), plausible=(1, 40)),
    "lapse": Parameter(bounds=(0.005, 0.5), plausible=(0.01, 0.2)),
    "criterion": Parameter(bounds=(0.25, 180), plausible=(1, 45)),
}
response = "same"


def prepare(data):
    if not data["noise_level"].isin([1, 2, 3]).all():
        raise ValueError("noise_level must be 1, 2 or 3 in every row")
    return {
        "disparity": (data["s_vis"] - data["s_vest"]).to_numpy(),
        "level": data["noise_level"].to_numpy(dtype=int) - 1,
        "same": data["same"].to_numpy(),
    }


def p_same(params, data):
    visual = [params["sigma_vis1"], params["sigma_vis2"], params["sigma_vis3"]]
    sd = np.hypot(visual, params["sigma_vest"])[data["level"]]
    criterion, disparity = params["criterion"], data["disparity"]
    close = ndtr((criterion - disparity) / sd) - ndtr((-criterion - disparity) / sd)
    return params["lapse"] / 2 + (1 - params["lapse"]) * close


def log_likelihood(params, data):
    same = p_same(params, data)
    return np.log(np.where(data["same"] == 1, same, 1 - same))


def simulate(params, data, rng):
    return rng.binomial(1, p_same(params, data))
