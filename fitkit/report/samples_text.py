"""Draws of the parameters, for the terminal."""

from fitkit.report.terminal import (
    fixed,
    print_error,
    print_line,
    print_table,
    print_warning,
    significant,
)
from fitkit.results.samples import Samples


def show(samples: Samples) -> None:
    print_line(samples.headline(), "bold")
    print_line()
    header = [*samples.by, "parameter", "mean", "SD", "95% interval", "effective draws", "R-hat"]
    rows = [
        (*group.label.values(), name, *cells(numbers))
        for group in samples.groups
        for name, numbers in samples.statistics(group).items()
    ]
    print_table(header, rows, labels=len(samples.by) + 1)
    print_line()
    if held := samples.meta["fixed"]:
        print_line("Fixed: " + ", ".join(f"{name} = {value:.12g}" for name, value in held.items()))
    ensembles = [group.ensemble for group in samples.groups if group.ensemble]
    walkers, draws = ensembles[0].lp.shape
    steps = f"{'up to ' * (len(ensembles) > 1)}{max(one.steps for one in ensembles):,}"
    print_line(f"{walkers} walkers took {steps} steps; {draws} draws of each are kept.")
    print_line(
        "The intervals say how well the data and the prior determine each parameter, "
        "not where the optimum lies.",
        "dim",
    )


def show_remarks(samples: Samples) -> None:
    """Warnings and failures, on standard error."""
    warnings, failures = samples.remarks()
    for message in warnings:
        print_warning(message)
    for message in failures:
        print_error(message)


def cells(numbers: dict[str, float]) -> tuple[str, ...]:
    mean, lower, upper = (
        significant(numbers[name], 3, error=numbers["sd"])
        for name in ("mean", "lower_95", "upper_95")
    )
    size, r_hat = fixed(numbers["effective_size"], 0), fixed(numbers["r_hat"])
    return mean, significant(numbers["sd"], 3), f"{lower} to {upper}", size, r_hat
