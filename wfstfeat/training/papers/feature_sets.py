"""Which features count for each phone (Windheuser, Bimbot and Haffner, section 6).

`columns` is always classes x features: each value's column in the detectors' output.
"""

from collections import defaultdict
from collections.abc import Sequence
from itertools import groupby

import numpy as np

from wfstfeat.arrays import Bools, Doubles, Ints, ints
from wfstfeat.hmm.inventory import Inventory
from wfstfeat.hmm.phones import GARBAGE

_PRESENT = ("+", "1", "yes", "on", "true")


def alike_phones(inventory: Inventory, columns: Ints) -> list[list[str]]:
    """Return the groups of phones whose states pass through the same feature values.

    Here the rows of `columns` are states.
    """
    trajectories = defaultdict(list)
    for phone, rows in enumerate(np.split(columns, inventory.root_offsets[1:-1])):
        if phone != GARBAGE:
            trajectory = tuple(row for row, _ in groupby(map(tuple, rows.tolist())))
            trajectories[trajectory].append(inventory.phones[phone])
    return [phones for phones in trajectories.values() if len(phones) > 1]


def redundant_features(columns: Ints) -> list[int]:
    """Return the features that are linear combinations of the rest.

    The features whose values are most evenly distributed are removed first.
    """
    codes = [(values[:, None] == np.unique(values)).astype(float) for values in columns.T]

    def rank(features: Sequence[int]) -> int:
        return int(np.linalg.matrix_rank(np.hstack([codes[feature] for feature in features])))

    kept = list(range(len(codes)))
    full = rank(kept)
    for feature in sorted(kept, key=lambda feature: codes[feature].mean(axis=0).max()):
        if (rest := [other for other in kept if other != feature]) and rank(rest) == full:
            kept = rest
    return [feature for feature in range(len(codes)) if feature not in kept]


def active_features(columns: Ints, values: Sequence[Sequence[str]]) -> Bools:
    """A feature is active unless it is binary and absent, as shown by `-` or `no`."""
    is_active = [
        len(names) != 2 or not any(other.lower() in _PRESENT for other in names if other != name)
        for names in values
        for name in names
    ]
    return np.array(is_active)[columns]


def exclusive_groups(active: Bools) -> list[list[int]]:
    """Group mutually exclusive features. Each feature joins the first group that it fits."""
    groups: list[list[int]] = []
    for feature, is_on in enumerate(active.T):
        group = next((group for group in groups if not active[is_on][:, group].any()), [])
        if not group:
            groups.append(group)
        group.append(feature)
    return groups


def counted_by_groups(active: Bools, groups: Sequence[list[int]]) -> Bools:
    """Count each group's active feature, or all its features if none is active (equation 10)."""
    counted = active.copy()
    for group in groups:
        counted[:, group] |= ~active[:, group].any(axis=1, keepdims=True)
    return counted


def _hitting_sets(differences: Bools, size: int) -> set[frozenset[int]]:
    """Return sets of at most `size` features that contain a feature of every row."""
    if not len(differences):
        return {frozenset()}
    hardest = differences[differences.sum(axis=1).argmin()]
    return {
        rest | {feature}
        for feature in (np.flatnonzero(hardest).tolist() if size else ())
        for rest in _hitting_sets(differences[~differences[:, feature]], size - 1)
    }


def counted_minimally(columns: Ints) -> Bools:
    """For each class, count the fewest features that distinguish it from all others.

    A tie goes to the features with the rarest values.
    """
    counted = np.zeros(columns.shape, bool)
    for place, row in enumerate(columns):
        differences = np.delete(columns != row, place, axis=0)
        frequencies: Doubles = (columns == row).mean(axis=0)
        sets = next(s for n in range(len(row) + 1) if (s := _hitting_sets(differences, n)))
        best = min(map(sorted, sets), key=lambda found: (frequencies[ints(found)].prod(), found))
        counted[place, best] = True
    return counted


def chain_order(columns: Ints) -> list[int]:
    """Order the features greedily, by how much information each adds about the class."""

    def entropy(features: list[int]) -> float:
        frequencies = np.unique(columns[:, features], axis=0, return_counts=True)[1] / len(columns)
        return round(float(-frequencies @ np.log(frequencies)), 9)

    order: list[int] = []
    while rest := [feature for feature in range(columns.shape[1]) if feature not in order]:
        order.append(max(rest, key=lambda feature: entropy([*order, feature])))
    return order
