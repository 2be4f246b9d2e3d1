"""Joins the year's loans and renewals with their materials, and counts them.

PostgreSQL gives each combination of codes once, with the packed keys of its materials in the column `items`.
Looking those keys up in an array is much faster than a join and a grouping by nine columns in SQL.
"""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

_KEY_BYTES = 8
_KEYS_AT_A_TIME = 250_000
"""Bounds the memory that a large library needs."""


class Items:
    """The result of `items.sql`, indexed by key."""

    def __init__(self, kinds: pd.DataFrame) -> None:
        keys, rows = _unpacked(kinds.pop("items"))
        # Keeping the first of two equal hashes can at worst give one material another's codes.
        first = ~pd.Index(keys).duplicated()
        self._kinds, self._keys, self._rows = kinds, pd.Index(keys[first]), rows[first]

    def count(self, uses: pd.DataFrame, name: str) -> pd.DataFrame:
        """Join loans or renewals with their materials, and count them in the column `name`."""
        parts = 1 + sum(map(len, uses["items"])) // (_KEY_BYTES * _KEYS_AT_A_TIME)
        return pd.concat(
            [self._count(uses.iloc[part::parts], name) for part in range(parts)], ignore_index=True
        )

    def _count(self, uses: pd.DataFrame, name: str) -> pd.DataFrame:
        keys, rows = _unpacked(uses.pop("items"))
        places = self._keys.get_indexer(pd.Index(keys))
        known = places >= 0
        # One number for each pair of a row of `uses` and a row of `_kinds`.
        pairs = rows[known].astype(np.int64) * len(self._kinds) + self._rows[places[known]]
        pairs, counts = np.unique(pairs, return_counts=True)
        own, material = np.divmod(pairs, len(self._kinds))
        sides = [uses.take(own), self._kinds.take(material)]
        joined = pd.concat([side.reset_index(drop=True) for side in sides], axis="columns")
        has_own, of_material = joined.pop("has_department") == "true", joined.pop("home_affiliation")
        return joined.assign(affiliation=joined["affiliation"].where(has_own, of_material), **{name: counts})


def _unpacked(packed: pd.Series) -> tuple[NDArray[np.int64], NDArray[np.int32]]:
    """Return all the keys in a column of packed keys, and the number of the row that each came from."""
    lengths = np.array([len(each) // _KEY_BYTES for each in packed], np.int64)
    return np.frombuffer(b"".join(packed), np.int64), np.arange(len(packed), dtype=np.int32).repeat(lengths)
