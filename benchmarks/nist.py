"""How many of NIST's nonlinear regressions a default fit solves.

python -m benchmarks.nist [--free-noise] [--seed N]
"""

import argparse
import warnings

import fitkit
from benchmarks.nist_problems import nist_fits

WITHIN = 0.01
UNSCORED = "Lanczos1"  # its residuals are round-off, so its log-likelihood is too


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--free-noise", action="store_true", help="fit the noise SD as well")
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", fitkit.FitkitWarning)
    solved = []
    for problem in nist_fits(arguments.free_noise):
        if problem.model.name == UNSCORED:
            continue
        (group,) = fitkit.fit(problem.model, problem.data, seed=arguments.seed, jobs=1).groups
        shortfall = problem.log_likelihood - group.log_likelihood
        solved.append(shortfall <= WITHIN)
        codes = ", ".join(warning.code for warning in group.warnings)
        print(
            f"{problem.model.name:10}{shortfall:9.4f} short, {group.evaluations:7} calls  {codes}",
            flush=True,
        )
    print(f"{sum(solved)} of {len(solved)} within {WITHIN} of the certified log-likelihood")


if __name__ == "__main__":
    main()
