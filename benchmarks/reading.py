"""Time and memory of reading a table, against pandas.read_csv on the same simulated file.

python -m benchmarks.reading [ROWS ...]
"""

import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd

from fitkit.data import fingerprint, read_table

FORMS = {"comma": {}, "semicolon, decimal comma": {"sep": ";", "decimal": ","}}


def simulated_trials(rows: int) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    return pd.DataFrame(
        {
            "subject": np.arange(rows) * 30 // rows,
            "trial": np.arange(rows) % 1000,
            "condition": rng.choice(["congruent", "neutral", "incongruent"], rows),
            "contrast": rng.choice([-100, -25, -12.5, 0, 12.5, 25, 100], rows),
            "choice": rng.integers(2, size=rows),
            "rt": np.where(rng.random(rows) < 0.01, np.nan, rng.lognormal(size=rows).round(4)),
            "angle": rng.uniform(-np.pi, np.pi, rows),
        }
    )


def write(path: Path, rows: int, form: str) -> str:
    trials = simulated_trials(rows)
    trials.to_csv(path, index=False, **FORMS[form])
    return fingerprint(trials)


def measure(reader: str, path: Path, form: str) -> tuple[float, float, str]:
    """CPU seconds, added peak megabytes, and the hash of what was read."""
    before, start = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, time.process_time()
    frame = read_table(path).frame if reader == "fitkit" else pd.read_csv(path, **FORMS[form])
    seconds = time.process_time() - start
    added = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before
    return seconds, added / (2**20 if sys.platform == "darwin" else 2**10), fingerprint(frame)


def main(sizes: list[int]) -> None:
    print(f"{'form':26}{'rows':>10}{'seconds':>9}{'x pandas':>10}{'MB':>6}{'x pandas':>10}  exact")
    # A process for each measurement, since peak memory never falls.
    pool = ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1)
    with pool, tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "trials.csv")
        for form in FORMS:
            for rows in sizes:
                written = pool.submit(write, path, rows, form).result()
                seconds, memory, read = pool.submit(measure, "fitkit", path, form).result()
                peer = pool.submit(measure, "pandas", path, form).result()
                print(
                    f"{form:26}{rows:>10,}{seconds:>9.2f}{seconds / peer[0]:>10.1f}{memory:>6.0f}"
                    f"{memory / max(peer[1], 1):>10.1f}  {read == written}"
                )


if __name__ == "__main__":
    main([int(rows) for rows in sys.argv[1:]] or [100_000, 1_000_000])
