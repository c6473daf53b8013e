"""Systems' words side by side: a slot holds at most one word of each."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from wfstfeat._ext.slots import SlotAligner
from wfstfeat.arrays import Bools, Doubles, Ints, offsets_of, owners
from wfstfeat.combination.outputs import Outputs
from wfstfeat.combination.reliability import error_rates, vote_weights


class _Costs(NamedTuple):
    """Of putting two words in one slot. A word without a partner costs 1."""

    mismatch: float = 1.0
    per_letter: float = 1.0  # when all their letters differ
    per_second: float = 0.5  # between their starts, and between their ends
    overlapping: float = 1.95  # at most, for words that overlap, and so are alternatives
    coinciding: float = 0.1  # less this, times the share of their time that is common
    reach: float = 3.0  # words more seconds apart are never paired
    near: float = 2.0  # past this cost in time, spellings are not compared


_UNTIMED = _Costs(per_letter=0.9, per_second=0, reach=25)  # a word is then a second


@dataclass(frozen=True)
class Slots:
    """Track t has the slots offsets[t]:offsets[t + 1]. Tables are slots x systems."""

    outputs: Outputs
    rows: Ints  # -1 where the system has no word
    offsets: Ints
    by_time: bool

    def table(self, column: NDArray[Any], gap: float = 0) -> NDArray[Any]:
        return np.append(column, np.array(gap, column.dtype))[self.rows]

    @cached_property
    def words(self) -> Ints:
        return self.table(self.outputs.words)

    @cached_property
    def present(self) -> Bools:
        """A system has no say on a track that it lacks."""
        return self.outputs.has_track.T[owners(self.offsets)]

    def mean(self, column: Doubles) -> Doubles:
        return np.asarray(self.table(column).sum(axis=1) / (self.rows >= 0).sum(axis=1))

    def estimated_weights(self) -> Doubles:
        return vote_weights(error_rates(self.words, self.present))


def _ordinal_times(outputs: Outputs) -> Doubles:
    """Each word's place along the track's longest output, by the words that both share."""
    from rapidfuzz.distance import Indel

    times = np.zeros(len(outputs.words))
    for firsts, lasts in zip(outputs.offsets.T, outputs.offsets.T[1:], strict=False):
        if (lasts - firsts).max() < _UNTIMED.reach:
            continue
        texts = [outputs.words[a:b].tolist() for a, b in zip(firsts, lasts, strict=True)]
        longest = max(texts, key=len)
        for first, text in zip(firsts, texts, strict=True):
            blocks = Indel.editops(text, longest).as_matching_blocks()
            anchors = [(b.a + step, b.b + step) for b in blocks for step in (0, max(b.size - 1, 0))]
            own, other = zip((-1, -1), *anchors, strict=True)
            times[first : first + len(text)] = np.interp(np.arange(len(text)), own, other)
    return times


def _realigned(slots: Slots, system: int, weights: Doubles, aligner: SlotAligner) -> Slots:
    """With the system's words taken out, if they were in, and aligned with all the others."""
    rows = np.where(np.arange(len(weights)) == system, -1, slots.rows)
    kept = (rows >= 0).any(axis=1)
    rows, weights = rows[kept], weights * (rows >= 0).any(axis=0)
    old_slots, new_rows, offsets = aligner.add(
        rows,
        offsets_of(kept)[slots.offsets],
        slots.outputs.offsets[system],
        weights / (weights.sum() or 1),
    )
    rows = np.pad(rows, ((0, 1), (0, 0)), constant_values=-1)[old_slots]
    rows[:, system] = new_rows
    return replace(slots, rows=rows, offsets=offsets)


def align_outputs(outputs: Outputs, by_time: bool, wanted: Collection[str]) -> Slots:
    """Systems are added one by one, and then each is aligned again, the most reliable first.

    One too poor to get any weight would only disturb the others' alignment. It is left out, unless
    it is `wanted` or has a track of its own.
    """
    times = (outputs.starts, outputs.ends) if by_time else (_ordinal_times(outputs),) * 2
    letters = np.frombuffer(f"{''.join(outputs.forms)} ".encode("utf-32-le"), np.uint32)
    lengths = [len(form) for form in outputs.forms]
    costs = _Costs() if by_time else _UNTIMED
    aligner = SlotAligner(outputs.words, *times, letters, offsets_of(lengths), costs)
    n_systems, n_tracks = outputs.has_track.shape
    no_rows, no_offsets = np.zeros((0, n_systems), np.int32), np.zeros(n_tracks + 1, np.int32)
    slots = Slots(outputs, no_rows, no_offsets, by_time)
    for system in range(n_systems):
        slots = _realigned(slots, system, np.ones(n_systems), aligner)
    weights = slots.estimated_weights()
    kept = (weights > 0) | [name in wanted for name in outputs.names]
    if (
        not kept.all()
        and (outputs.has_track[kept].any(axis=0) == outputs.has_track.any(axis=0)).all()
    ):
        return align_outputs(outputs.only(kept), by_time, wanted)
    if n_systems > 2:
        for system in np.argsort(-weights, kind="stable").tolist():
            slots = _realigned(slots, system, weights + 0.01, aligner)
    return slots
