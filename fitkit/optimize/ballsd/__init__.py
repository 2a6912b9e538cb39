"""BALLSD: adaptive stochastic descent (Kerr et al. 2018), with the extensions it proposes."""

from fitkit.optimize.ballsd.optimiser import ballsd
from fitkit.optimize.ballsd.options import BallsdOptions

__all__ = ["BallsdOptions", "ballsd"]
