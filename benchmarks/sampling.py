"""Posteriors and evidences, against known answers and beside emcee and PyVBMC.

known        closed forms: is the stated error of the evidence honest?
real         subjects 1 to 3 of the heading data, exact and with noise added
peers        subject 1, beside emcee and PyVBMC
calibration  simulation-based calibration of two models of the gallery
"""

import argparse
import time
import warnings

import numpy as np
import pandas as pd
from scipy import special, stats

import fitkit
from benchmarks.known_posteriors import KNOWN
from benchmarks.public_models import GALLERY, RealFit, gallery_model, real_fit, summed
from fitkit.uncertainty.sampling import weights

# With a flat prior. The evidences and subject 1's means are those of the lacerbi/infbench
# benchmark. Its SDs come from a long run of importance sampling.
EVIDENCES = {1: -504.05, 2: -446.40, 3: -601.87}
MEANS = np.array([4.43, 4.03, 9.45, 5.37, 0.0343, 10.20])
SDS = np.array([2.03, 2.04, 1.52, 1.82, 0.017, 0.44])

QUICK = {"draws": 0, "intervals": "none", "jobs": 1}


def known(runs: int) -> None:
    print("posterior          RMS error  stated SE  within 2 SE  mean (SDs)  SD  failed a check")
    for name, truth in KNOWN.items():
        rows = []
        for seed in range(runs):
            found, x = truth.sample(seed)
            x = np.where([each.periodic for each in truth.parameters], x % (2 * np.pi), x)
            value, se = weights.evidence(found.log_weights)
            shares = special.softmax(found.log_weights)
            mean = shares @ x
            sd = np.sqrt(shares @ (x - mean) ** 2)
            errors = _errors(mean, sd, truth.means, truth.sds)
            rows.append((value - truth.log_integral, se, *errors, bool(found.failed_checks())))
        error, se, of_mean, of_sd, failed = np.array(rows).T
        print(
            f"{name:18} {np.sqrt(np.mean(error**2)):9.3f} {se.mean():10.3f} "
            f"{(np.abs(error) < 2 * se).sum():6} of {runs} {of_mean.max():10.2f} "
            f"{of_sd.max():4.0%} {failed.sum():5.0f}",
            flush=True,
        )


def real(runs: int) -> None:
    for noise in (0.0, 1.0):
        for subject in EVIDENCES:
            problem = real_fit("fixed_criterion", subject=subject)
            model = summed(problem.model, noise) if noise else problem.model
            fit = fitkit.fit(model, problem.data, seed=1, starts=2 if noise else None, **QUICK)
            for seed in range(1, runs + 1):
                _sampled(f"subject {subject}, noise {noise:g}", subject, fit, model, seed=seed)


def peers(runs: int) -> None:
    problem = real_fit("fixed_criterion", subject=1)
    began = time.process_time()
    fit = fitkit.fit(problem.model, problem.data, seed=1, jobs=1)
    print(f"The fit: {time.process_time() - began:.1f} s")
    for seed in range(1, runs + 1):
        rate, seconds = _sampled("auto", 1, fit, problem.model, seed=seed)
        of_emcee, _ = _sampled("emcee", 1, fit, problem.model, seed=seed, method="emcee")
        print(f"{rate / of_emcee:.0f} times emcee's effective draws a call", flush=True)
        print(f"{seconds / _pyvbmc(problem, seed):.3f} of PyVBMC's time", flush=True)


def calibration(runs: int) -> None:
    """If the sampler is right, a true value drawn from the prior has a uniform rank."""
    designs = {"psychometric": "choices.csv", "delta": "bandit.csv"}
    for name, file in designs.items():
        whole, design = gallery_model(name), pd.read_csv(GALLERY / "data" / file)[:80]
        model, (response,), ranks, turned = summed(whole), whole.response, [], 0
        for seed in range(runs):
            rng = np.random.default_rng(seed)
            truth = {key: rng.uniform(*each.bounds) for key, each in model.parameters.items()}
            data = design.assign(**{response: whole.simulate(truth, whole.prepare(design), rng)})
            fit = fitkit.fit(model, data, seed=seed, starts=1, max_evals=100, **QUICK)
            samples = fitkit.sample(fit, model, seed=seed, jobs=1)
            ranks.append([float((samples.posterior[key] < truth[key]).mean()) for key in truth])
            turned += samples.groups[0].sampling.method == "emcee"
        print(f"{name}: {runs} simulated data sets, of which emcee sampled {turned}")
        for key, column in zip(model.parameters, np.transpose(ranks), strict=True):
            fifths, p = np.histogram(column, 5, (0, 1))[0], stats.kstest(column, "uniform").pvalue
            print(f"  {key:12} ranks by fifth {fifths}, Kolmogorov-Smirnov p {p:.2f}", flush=True)


def _sampled(
    label: str, subject: int, fit: fitkit.Fit, model: fitkit.Model, **options: object
) -> tuple[float, float]:
    """Prints one run. Gives its effective draws for each call, and its CPU seconds."""
    began = time.process_time()
    samples = fitkit.sample(fit, model, jobs=1, **options)
    seconds, table, how = time.process_time() - began, samples.summary(), samples.groups[0].sampling
    size = table["effective_size"].min()
    print(
        f"{label}: {how.method}, {how.evaluations:,} calls, {seconds:.1f} s, {size:.0f} effective, "
        f"evidence off by {samples.log_evidence - EVIDENCES[subject]:+.2f} "
        f"(SE {samples.log_evidence_se:.2f})",
        _described(table["mean"], table["sd"]) if subject == 1 else "",
        *(each["code"] for each in samples.warnings),
        flush=True,
    )
    return size / how.evaluations, seconds


def _pyvbmc(problem: RealFit, seed: int) -> float:
    """CPU seconds, from the same optimum and with the same prior."""
    from pyvbmc import VBMC

    plain, start = problem.plain(), np.array(list(problem.estimates.values()))
    log_prior, began = -np.log(np.ptp(plain.bounds, axis=1)).sum(), time.process_time()
    start = np.clip(start, *(plain.plausible * [1.01, 0.99]).T)
    np.random.seed(seed)  # noqa: NPY002
    posterior, result = VBMC(
        lambda x: log_prior - plain.fun(x),
        *(each[None] for each in (start, *plain.bounds.T, *plain.plausible.T)),
        options={"display": "off"},
    ).optimize()
    seconds, draws = time.process_time() - began, posterior.sample(100_000)[0]
    print(
        f"PyVBMC: {result['func_count']} calls, {seconds:.0f} s, evidence off by "
        f"{result['elbo'] - EVIDENCES[1]:+.2f}",
        _described(draws.mean(axis=0), draws.std(axis=0)),
    )
    return seconds


def _errors(mean, sd, true_mean, true_sd) -> tuple[float, float]:
    """The largest error of a mean, in SDs, and the largest relative error of an SD."""
    return np.abs((mean - true_mean) / true_sd).max(), np.abs(sd / true_sd - 1).max()


def _described(mean, sd) -> str:
    return "means within {:.2f} SD, SDs within {:.0%}".format(*_errors(mean, sd, MEANS, SDS))


def main() -> None:
    parts = {"known": (known, 20), "real": (real, 2), "peers": (peers, 1)}
    parts["calibration"] = (calibration, 100)
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("part", choices=parts)
    parser.add_argument("--runs", type=int, help="seeds, or simulated data sets")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", fitkit.FitkitWarning)
    function, runs = parts[arguments.part]
    function(arguments.runs or runs)


if __name__ == "__main__":
    main()
