"""Recovery on the public designs: a recoverable model, one that is not, and two rivals."""

import argparse
import time
import warnings

import fitkit
from benchmarks.public_models import SOURCES, gallery_model, public_folder

STUDIES = {
    "mixture": ["mixture"],
    "fixed_criterion": ["fixed_criterion"],
    "bandit": ["delta", "two_rates"],
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=STUDIES)
    parser.add_argument("--datasets", type=int, help="by default fitkit's own")
    parser.add_argument("--starts", type=int, help="by default fitkit's own")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", fitkit.FitkitWarning)
    for study in [arguments.only] if arguments.only else STUDIES:
        file, by = SOURCES[STUDIES[study][0]]
        began = time.process_time()
        recovery = fitkit.recover(
            [gallery_model(name) for name in STUDIES[study]],
            public_folder() / file,
            by=by,
            datasets=arguments.datasets,
            starts=arguments.starts,
            seed=1,
            jobs=1,
        )
        print(recovery)
        print(f"{time.process_time() - began:.0f} s of CPU\n", flush=True)


if __name__ == "__main__":
    main()
