"""BALLSD: adaptive stochastic descent (Kerr et al. 2018), and the extensions its authors propose."""

from fitkit.optimize.ballsd.optimiser import ballsd
from fitkit.optimize.ballsd.options import BallsdOptions

__all__ = ["BallsdOptions", "ballsd"]
