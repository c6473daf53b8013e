"""The costs of many n-grams at once."""

import numpy as np
from numpy.typing import NDArray

from wfstfeat.arrays import Doubles, Ints, ints
from wfstfeat.formats.language.arpa import NgramTable

ABSENT = -1


def _hashes(rows: Ints) -> NDArray[np.uint64]:
    hashes = np.zeros(len(rows), np.uint64)
    for column in rows.T:
        hashes = (hashes + column.astype(np.uint64)) * np.uint64(0x9E3779B97F4A7C15)
        hashes ^= hashes >> np.uint64(32)
    return hashes


class Lookup:
    """It reads the table's costs at each call, so they may be changed in place."""

    def __init__(self, table: NgramTable) -> None:
        self._orders = table.orders
        hashes = [_hashes(ngrams.words) for ngrams in table.orders]
        self._places = [ints(np.argsort(each)) for each in hashes]
        self._hashes = [each[order] for each, order in zip(hashes, self._places, strict=True)]

    def places(self, rows: Ints) -> Ints:
        """Where each row is among the n-grams of its length, or ABSENT."""
        n = rows.shape[1] - 1
        if not len(self._places[n]):
            return np.full(len(rows), ABSENT, np.int32)
        found = self._places[n].take(np.searchsorted(self._hashes[n], _hashes(rows)), mode="clip")
        return np.where((self._orders[n].words[found] == rows).all(axis=1), found, ABSENT)

    def costs(self, rows: Ints) -> Doubles:
        """Of each row's last word after the others."""
        n, places = rows.shape[1] - 1, self.places(rows)
        costs = np.append(self._orders[n].costs, np.inf)[places]
        if n:
            missing = rows[places == ABSENT]
            backoffs = np.append(self._orders[n - 1].backoff_costs, 0)[self.places(missing[:, :-1])]
            costs[places == ABSENT] = backoffs + self.costs(missing[:, 1:])
        return costs
