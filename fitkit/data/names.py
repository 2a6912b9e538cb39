"""Matching a column name whatever its letter case, spacing or Unicode form."""

import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache

from fitkit.errors import InputError, did_you_mean
from fitkit.wording import listed, quoted


class MissingColumn(InputError, KeyError):
    """A KeyError too, so that `data.get` and a model's own `except KeyError` work."""

    def __str__(self) -> str:
        return str(self.args[0])


@lru_cache(maxsize=4096)
def name_key(name: str) -> str:
    """What `Set Size`, `set_size` and `setSize` have in common."""
    folded = unicodedata.normalize("NFKC", name).casefold()
    # A gap between digits matters (x_1_11, x_11_1), and so does a sign (t-1, CS-).
    return re.sub(r"(?<!\d)[\s_]+|[\s_]+(?!\d)|(?<=[^\W\d])-(?=[^\W\d])", "", folded)


def matching_columns(columns: Iterable[object], name: object) -> list[str]:
    """The columns that `name` may mean, by the strictest rule that finds any."""
    names = [column for column in columns if isinstance(column, str)]
    for spelling in (str, str.casefold, name_key):
        wanted = spelling(str(name))
        if found := [column for column in names if spelling(column) == wanted]:
            return found
    return []


def find_column(columns: Iterable[object], name: object) -> str:
    """The one column that `name` means, as the table spells it."""
    columns = list(columns)
    found = matching_columns(columns, name)
    if len(found) == 1:
        return found[0]
    if found:
        raise MissingColumn(
            f"{quoted(name)} could mean any of the columns {listed(found, quote=True)}. "
            "Spell it as the data does."
        )
    raise MissingColumn(
        f"The data has no column {quoted(name)}.{did_you_mean(name, columns)} "
        f"Its columns are {listed(columns, 30, quote=True)}."
    )
