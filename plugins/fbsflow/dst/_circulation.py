"""Joins the year's loans and renewals with their materials and loaners, and counts them.

PostgreSQL gives each combination of codes once, with the keys of the rows that have it packed in the column
`keys`. Looking those keys up in an array is much faster than joins and a grouping by nine columns in SQL.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pandas.api.types import union_categoricals

_KEY_BYTES = 8
_KEYS_AT_A_TIME = 100_000
"""Bounds the memory that a large library needs."""


class _Register:
    """The result of `items.sql` or `loaners.sql`, indexed by key."""

    def __init__(self, kinds: pd.DataFrame) -> None:
        keys, rows = map(np.concatenate, zip(*_unpacked(kinds.pop("keys"), 1), strict=True))
        self.kinds, self.keys, self.rows = kinds, pd.Index(keys[:, 0]), rows
        if not self.keys.is_unique:
            # Keeping the first of two equal hashes can at worst give one row another's codes.
            first = ~self.keys.duplicated()
            self.keys, self.rows = self.keys[first], rows[first]


class Circulation:
    """Counts loans and renewals, and notes which loaners had any."""

    def __init__(self, items: pd.DataFrame, loaners: pd.DataFrame) -> None:
        self._items, self._loaners = _Register(items), _Register(loaners)
        years = loaners["birth_year"].array
        self._years = years.set_categories(pd.Index(sorted({"", *years.categories}), dtype=object))
        # The last place in both is for a key that is not found, as that of a loan without a loaner.
        self._year_of = np.append(self._years.codes[self._loaners.rows], 0)
        self._is_active = np.zeros(len(self._year_of), bool)

    def count(self, uses: pd.DataFrame, name: str) -> pd.DataFrame:
        """Join loans or renewals with their materials and loaners, and count them in the column `name`."""
        shape = len(uses), len(self._items.kinds), len(self._years.categories)
        counted = [self._count(keys, rows, shape) for keys, rows in _unpacked(uses.pop("keys"), 2)]
        combinations, counts = map(np.concatenate, zip(*counted, strict=True))
        own, material, year = np.unravel_index(combinations, shape)
        sides = [uses.take(own), self._items.kinds.take(material)]
        joined = pd.concat([side.reset_index(drop=True) for side in sides], axis="columns")
        of_loaner = pd.Series(pd.Categorical.from_codes(year, dtype=self._years.dtype))
        has_department, of_material = joined.pop("has_department") == "true", joined.pop("home_affiliation")
        return joined.assign(
            affiliation=_either(has_department, joined["affiliation"], of_material),
            birth_year=_either(joined["birth_year"] != "", joined["birth_year"], of_loaner),
            **{name: counts},
        )

    def active_loaners(self) -> pd.DataFrame:
        """Count the loaners that had a loan or a renewal among those that `count` was given."""
        kinds = self._loaners.kinds
        active = np.bincount(self._loaners.rows[self._is_active[:-1]], minlength=len(kinds))
        return kinds.assign(active=active)[active > 0]

    def _count(
        self, keys: NDArray[np.int64], rows: NDArray[np.int32], shape: tuple[int, int, int]
    ) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        """Number each combination of own codes, material's codes and loaner's birth year, and count it."""
        item = self._items.keys.get_indexer(pd.Index(keys[:, 0]))
        loaner = self._loaners.keys.get_indexer(pd.Index(keys[:, 1]))
        self._is_active[loaner] = True
        counts = item >= 0
        sides = rows[counts], self._items.rows[item[counts]], self._year_of[loaner[counts]]
        return np.unique(np.ravel_multi_index(sides, shape), return_counts=True)


def _either(is_first: pd.Series, first: pd.Series, second: pd.Series) -> "pd.Categorical[str]":
    """Take each row's code from the first column where `is_first`, and else from the second."""
    both = union_categoricals([first, second], sort_categories=True)
    return both.take(np.arange(len(first)) + np.where(is_first, 0, len(first)))


def _unpacked(packed: pd.Series, width: int) -> Iterator[tuple[NDArray[np.int64], NDArray[np.int32]]]:
    """Yield the packed keys in parts, as rows of `width` keys, with the row that each came from."""
    each = [np.frombuffer(keys, np.int64).reshape(-1, width) for keys in packed]
    ends = np.cumsum([0, *map(len, each)])
    for start in range(0, ends[-1] + 1, _KEYS_AT_A_TIME):
        stop = start + _KEYS_AT_A_TIME
        rows = np.flatnonzero((ends[:-1] < stop) & (ends[1:] > start)).astype(np.int32)
        pieces = [each[row][max(start - ends[row], 0) : stop - ends[row]] for row in rows]
        yield np.concatenate([np.empty((0, width), np.int64), *pieces]), rows.repeat(list(map(len, pieces)))
