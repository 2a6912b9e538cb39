"""Results kept as CSV under benchmarks/results, saved row by row so that a run can resume."""

import csv
from pathlib import Path

import pandas as pd

RESULTS = Path(__file__).parent / "results"


class Store:
    """One solver's rows in one benchmark. The first `key_length` columns identify a case."""

    def __init__(self, benchmark: str, solver: str, columns: list[str], key_length: int) -> None:
        self.path = RESULTS / benchmark / f"{solver}.csv"
        self._columns, self._key_length = columns, key_length

    def clear(self) -> None:
        self.path.unlink(missing_ok=True)

    def has(self, *key: object) -> bool:
        known = self.read().iloc[:, : self._key_length].astype(str)
        return bool((known == [str(part) for part in key]).all(axis=1).any())

    def add(self, rows: list[list[object]]) -> None:
        self.path.parent.mkdir(parents=True, exist_ok=True)
        header = [] if self.path.exists() else [self._columns]
        with self.path.open("a", newline="") as file:
            csv.writer(file, lineterminator="\n").writerows(header + rows)

    def read(self) -> pd.DataFrame:
        return pd.read_csv(self.path) if self.path.exists() else pd.DataFrame(columns=self._columns)
