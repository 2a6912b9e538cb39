"""Group labels: text as it was typed, shown as numbers only where nothing is lost by that."""

import math
from collections.abc import Mapping, Sequence

Label = Mapping[str, str]  # column name to the cell as typed; empty without groups
Typed = int | float | str

_EXACT_IN_JSON = 2**53


def typed_labels(labels: Sequence[Label]) -> list[dict[str, Typed]]:
    """A column's labels become numbers if every one of them reads back exactly as typed."""
    typed: list[dict[str, Typed]] = [{} for _ in labels]
    for column in labels[0] if labels else ():
        texts = [label[column] for label in labels]
        numbers = [_as_number(text) for text in texts]
        lossless = None not in numbers and len(set(numbers)) == len(set(texts))
        for each, text, number in zip(typed, texts, numbers, strict=True):
            each[column] = number if lossless and number is not None else text
    return typed


def _as_number(text: str) -> int | float | None:
    for kind in (int, float):
        try:
            number = kind(text)
        except ValueError:
            continue
        if str(number) == text and abs(number) <= _EXACT_IN_JSON and math.isfinite(number):
            return number
    return None


def describe_label(label: Mapping[str, object]) -> str:
    """Such as `subject=7, block=2`."""
    return ", ".join(f"{column}={value}" for column, value in label.items())


def group_coordinate(labels: Sequence[Label]) -> list[Typed]:
    """One value per group, for a stored file's `group` dimension."""
    typed = typed_labels(labels)
    if typed and len(typed[0]) == 1:
        return [value for label in typed for value in label.values()]
    return [describe_label(label) for label in labels]
