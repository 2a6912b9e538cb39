"""Every random stream of a study, derived from the one seed that the user sees.

A stream's seed follows from what it is for, never from when or where it is used. So the numbers
are the same on any number of workers, and after an interruption.
"""

import hashlib
import json
import random
import re
import secrets
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

import numpy as np

# Threads of one process share np.random, so they take turns to seed it and draw from it.
GLOBAL_STATE = threading.RLock()


def draw_seed() -> int:
    """A seed for a user who gave none, short enough to type again."""
    return secrets.randbelow(10**9)


def derive(seed: int, *purpose: str | int) -> int:
    """An independent seed for each purpose."""
    text = json.dumps([hex(seed), *purpose])
    return int.from_bytes(hashlib.blake2b(text.encode(), digest_size=16).digest(), "little")


def generator(seed: int, *purpose: str | int) -> np.random.Generator:
    return np.random.default_rng(derive(seed, *purpose))


def group_seed(seed: int, label: Mapping[str, str]) -> int:
    """It follows from the label, so that a group does not care which others are in the file."""
    label = without_decimals(label)
    return derive(seed, "group", *(label[column] for column in sorted(label, key=str.casefold)))


def without_decimals(label: Mapping[str, str]) -> dict[str, str]:
    """A program that saves subject 1 as 1.0 has not made it another subject."""
    return {column: re.sub(r"^(-?\d+)[.,]0+$", r"\1", cell) for column, cell in label.items()}


def seed_global_generators(seed: int) -> None:
    np.random.seed(seed % 2**32)  # noqa: NPY002
    random.seed(seed)


@contextmanager
def global_generators(seed: int) -> Iterator[None]:
    """Seed `np.random` and `random` for the user's code, and put their states back afterwards."""
    numpy_state, python_state = np.random.get_state(), random.getstate()  # noqa: NPY002
    seed_global_generators(seed)
    try:
        yield
    finally:
        np.random.set_state(numpy_state)  # noqa: NPY002
        random.setstate(python_state)
