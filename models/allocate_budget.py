"""Share a fixed budget among nine programmes so that a simulated epidemic infects the fewest.

This is a script, not a model file: `python models/allocate_budget.py`. Its numbers are made up.
It is the kind of problem BALLSD was made for: a few of many variables matter, and several
belong on a bound. Kerr et al. (2018), PLoS ONE 13:e0192944.
"""

import numpy as np

import fitkit

GROUPS = ("high risk", "medium risk", "low risk")
PROGRAMMES = ("prevention", "testing", "treatment")
BUDGET = 6e6  # a year
YEARS, STEPS_A_YEAR = 10, 4

PEOPLE = np.array([10e3, 60e3, 900e3])
PREVALENCE = np.array([0.12, 0.03, 0.002])
# A year's risk of infection for one group (row) per unit of prevalence in another (column).
CONTACT = np.array([[0.55, 0.15, 0.02], [0.05, 0.2, 0.03], [0.001, 0.006, 0.08]])
# The yearly spending that reaches 63% of a group, by programme (row) and group (column).
COST = np.array([[1.5e6, 3e6, 20e6], [0.6e6, 1.5e6, 9e6], [1.2e6, 2e6, 3e6]])
TURNOVER = 0.05  # the share of each group replaced in a year


def spending(weights):
    """Any positive weights give the whole budget, so the optimiser needs no constraint."""
    return BUDGET * weights / weights.sum()


def infections(spent):
    """New infections over the years, for a year's spending on each of the nine programmes."""
    prevention, testing, treatment = 1 - np.exp(-spent.reshape(COST.shape) / COST)
    undiagnosed, diagnosed, total = PREVALENCE.copy(), np.zeros(3), 0.0
    for _ in range(YEARS * STEPS_A_YEAR):
        infectious = undiagnosed + diagnosed * (0.8 - 0.75 * treatment)
        new = (1 - undiagnosed - diagnosed) * (1 - 0.7 * prevention) * (CONTACT @ infectious)
        found = (0.15 + testing) * undiagnosed
        undiagnosed += (new - found - TURNOVER * undiagnosed) / STEPS_A_YEAR
        diagnosed += (found - TURNOVER * diagnosed) / STEPS_A_YEAR
        total += new @ PEOPLE / STEPS_A_YEAR
    return total


def allocate(seed=1):
    """The best spending found, starting from equal shares."""
    result = fitkit.minimize(
        lambda weights: infections(spending(weights)),
        x0=np.full(COST.size, 0.2),
        bounds=[(0, 1)] * COST.size,
        method="ballsd",
        feasible=np.any,
        max_evals=600,
        seed=seed,
    )
    return spending(result.x)


if __name__ == "__main__":
    best = allocate()
    print(f"{'share of budget':16}" + "".join(f"{group:>13}" for group in GROUPS))
    for programme, row in zip(PROGRAMMES, best.reshape(COST.shape) / BUDGET, strict=True):
        print(f"{programme:16}" + "".join(f"{share:13.1%}" for share in row))
    equal = infections(spending(np.ones(COST.size)))
    print(
        f"Infections in {YEARS} years: {infections(best):,.0f}, or {equal:,.0f} with equal shares."
    )
