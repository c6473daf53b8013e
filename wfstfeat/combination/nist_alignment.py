"""Slots as NIST's rover makes them: by the words alone, one system after another."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from wfstfeat._ext import edits
from wfstfeat._ext.edits import Edit, Kind
from wfstfeat.arrays import ints, offsets_of
from wfstfeat.combination.outputs import Outputs
from wfstfeat.combination.slots import Slots
from wfstfeat.evaluation.alignment import SKIP_COSTS, SUBSTITUTION_COST

_LONG_PAUSE, _ROUNDING = 1.0, 1e-6

_Slot = list[int]  # a row or -1 for each system so far


def _with_system(slots: list[_Slot], width: int, rows: range, words: list[int]) -> list[_Slot]:
    start: tuple[int, int, int, int] = (Kind.NOTHING, 0, 0, 0)
    network, slot_of = [start], [-1]
    for index, slot in enumerate(slots):
        entry = len(network) - 1
        for rank, word in enumerate(dict.fromkeys(words[row] for row in slot)):
            network.append((Kind.WORD if word else Kind.NOTHING, word, entry, 0))
            if rank:
                network.append((Kind.JOIN, 0, len(network) - 2, len(network) - 1))
        slot_of += [index] * (len(network) - len(slot_of))
    chain = [start, *((Kind.WORD, words[row], node, 0) for node, row in enumerate(rows))]
    placed = {(index, 0): [*slot, -1] for index, slot in enumerate(slots)}
    steps = edits.align(ints(network), ints(chain), (), SKIP_COSTS, SUBSTITUTION_COST)
    for edit, _, node, reached in steps.tolist():
        if edit == Edit.INSERTION:
            placed[slot_of[reached], node] = [-1] * width + [rows[node - 1]]
        elif node:
            placed[slot_of[reached], 0][-1] = rows[node - 1]
    return [placed[key] for key in sorted(placed)]


def _cuts(outputs: Outputs, firsts: list[int], lasts: list[int]) -> Iterator[list[int]]:
    """A row of each system, wherever all are silent during a long pause of the first."""
    starts, ends = outputs.starts, outputs.ends
    yield firsts
    following = np.append(starts[firsts[0] + 1 : lasts[0]], np.inf)
    for pause in np.flatnonzero(following > ends[firsts[0] : lasts[0]] + _LONG_PAUSE).tolist():
        cut, since, until = [], ends[firsts[0] + pause], following[pause]
        for first, last in zip(firsts[1:], lasts[1:], strict=True):
            cut.append(row := first + int(np.searchsorted(starts[first:last], since - _ROUNDING)))
            since = max(since, ends[row - 1] if row > first else 0)
            until = min(until, starts[row] if row < last else np.inf)
        if since <= until + _ROUNDING and outputs.is_timed:
            yield [firsts[0] + pause + 1, *cut]
    yield lasts


def align_in_order(outputs: Outputs, names: Sequence[str]) -> Slots:
    order = [outputs.names.index(name) for name in names]
    words, tracks = [*outputs.words.tolist(), 0], []
    for bounds in pairwise(outputs.offsets[order].T.tolist()):
        track: list[_Slot] = []
        for firsts, lasts in pairwise(
            np.maximum.accumulate(list(_cuts(outputs, *bounds))).tolist()
        ):
            slots: list[_Slot] = []
            for width, rows in enumerate(map(range, firsts, lasts)):
                slots = _with_system(slots, width, rows, words)
            track += slots
        tracks.append(track)
    table = ints([slot for slots in tracks for slot in slots]).reshape(-1, len(order))
    columns = [names.index(name) for name in outputs.names]
    return Slots(outputs, table[:, columns], offsets_of([len(slots) for slots in tracks]), False)
