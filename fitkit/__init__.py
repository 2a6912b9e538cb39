"""Fit scientific models whose likelihood has no gradient.

The names below are the whole public interface. Each loads on first use, so that
`import fitkit` and `fitkit --help` need no heavy library.
"""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

_HOMES = {
    "ArgmaxPosterior": "posterior.argmax",
    "Comparison": "results.comparison",
    "Estimate": "optimize.estimate",
    "Fit": "results.fit",
    "FitkitError": "errors",
    "FitkitWarning": "errors",
    "Model": "model.definition",
    "Parameter": "model.parameter",
    "Recovery": "results.recovery",
    "Samples": "results.samples",
    "bads": "optimize.scipy_methods",
    "ballsd": "optimize.scipy_methods",
    "compare": "results.comparison",
    "fit": "study.fitting",
    "load": "results.loading",
    "minimize": "optimize.minimize",
    "recover": "study.recovery",
    "sample": "study.sampling",
}

__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'fitkit' has no attribute {name!r}")
    value = getattr(import_module(f"fitkit.{_HOMES[name]}"), name)
    globals()[name] = value
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
