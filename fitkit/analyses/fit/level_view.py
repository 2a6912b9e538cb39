"""What a fit's plots and page need to know of the parameters that vary by a column."""

from collections.abc import Iterator

from fitkit.report.parts import no_difference
from fitkit.results.fit import Fit
from fitkit.wording import listed


def level_of(fit: Fit, name: str) -> tuple[str, str]:
    """`lam[attend]` as "lam" and "strategy: attend". A name without a level has "" for it."""
    is_derived = name not in fit.parameters
    if no_difference(name, fit.parameters) is None:
        for parameter, column in fit.vary.items():
            for level in fit.levels[parameter]:
                if name.endswith(f"[{level}]") and (is_derived or name.startswith(f"{parameter}[")):
                    return name.removesuffix(f"[{level}]"), f"{column}: {level}"
    return name, ""


def level_methods(fit: Fit) -> Iterator[str]:
    """Sentences for the methods paragraph."""
    for column in dict.fromkeys(fit.vary.values()):
        names = [name for name in fit.vary if fit.vary[name] == column]
        levels = fit.levels[names[0]]
        yield (
            f"We gave {listed(names, 20)} a separate value for each level of {column} "
            f"({listed(levels, 20)}), and contrasted each later level with {levels[0]}."
        )
