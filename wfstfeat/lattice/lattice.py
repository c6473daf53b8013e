"""The lattice: words with true times, the phones under them, and a cost column per source."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from wfstfeat._ext import sweeps
from wfstfeat.arrays import (
    Doubles,
    Floats,
    Indices,
    Ints,
    are_offsets,
    gather_runs,
    in_range,
    ints,
    offsets_of,
)
from wfstfeat.formats.container import require
from wfstfeat.formats.hypotheses import Hypothesis, TimedPhone, TimedWord
from wfstfeat.hmm.phones import Position


@dataclass(frozen=True)
class Schema:
    """What the lattices of one run have in common."""

    words: tuple[str, ...]  # word 0 is no word: a pause, or nothing at all
    phones: tuple[str, ...]
    weights: dict[str, float]  # names the columns, in order, and gives each its default weight
    frame_shift: float

    @property
    def columns(self) -> list[str]:
        return list(self.weights)


class Origin(NamedTuple):
    """Where a lattice's frames lie."""

    utterance: str = ""
    recording: str = ""
    start_seconds: float = 0.0


class Segment(IntEnum):
    """The columns of `Lattice.segments`."""

    PHONE = 0
    POSITION = 1
    START = 2  # a frame; the phone lasts until the arc's next one, or the arc's end


@dataclass(frozen=True, eq=False)
class Lattice:
    """Arcs are sorted by source and lead to higher nodes.

    Node 0 is the start, the last node is the end, and every node lies on a path between them.
    Costs are exact for whole paths; a graph's costs may sit on an arc beside the one they are for.
    """

    schema: Schema
    origin: Origin
    complete: bool  # false if the search reached no final state
    node_frames: Ints
    sources: Ints
    targets: Ints
    words: Ints
    costs: Floats  # arcs x columns, unscaled
    segment_offsets: Ints  # arc a's phones are segments[offsets[a]:offsets[a + 1]]
    segments: Ints

    @property
    def n_nodes(self) -> int:
        return len(self.node_frames)

    @property
    def n_arcs(self) -> int:
        return len(self.words)

    @property
    def n_frames(self) -> int:
        return int(self.node_frames[-1])

    def arc_frames(self) -> Ints:
        return self.node_frames[self.targets] - self.node_frames[self.sources]

    def segment_ends(self) -> Ints:
        ends = np.roll(self.segments[:, Segment.START], -1)
        has_phones = np.diff(self.segment_offsets) > 0
        ends[self.segment_offsets[1:][has_phones] - 1] = self.node_frames[self.targets[has_phones]]
        return ends

    def weighted_costs(self, weights: Mapping[str, float] | None = None) -> Doubles:
        weights = self.schema.weights if weights is None else weights
        factors: Doubles = np.array([weights[name] for name in self.schema.weights], np.float64)
        return np.asarray(self.costs @ factors, np.float64)

    def best_arcs(self, weights: Mapping[str, float] | None = None) -> Ints:
        costs = self.weighted_costs(weights)
        return sweeps.best_arcs(self.n_nodes, self.sources, self.targets, self.words, costs)

    def best(self, weights: Mapping[str, float] | None = None) -> Hypothesis:
        return self.hypothesis(self.best_arcs(weights))

    def hypothesis(self, path: Indices) -> Hypothesis:
        """The words along a path of arcs."""

        def seconds(frame: int) -> float:
            return round(self.origin.start_seconds + frame * self.schema.frame_shift, 4)

        words = []
        for arc in path[self.words[path] != 0].tolist():
            start, end = self.node_frames[[self.sources[arc], self.targets[arc]]].tolist()
            rows = self.segments[self.segment_offsets[arc] : self.segment_offsets[arc + 1]].tolist()
            edges = [*(seconds(row[Segment.START]) for row in rows), seconds(end)]
            phones = tuple(
                TimedPhone(self.schema.phones[row[Segment.PHONE]], edges[i], edges[i + 1])
                for i, row in enumerate(rows)
            )
            words.append(
                TimedWord(self.schema.words[self.words[arc]], seconds(start), edges[-1], phones)
            )
        totals = self.costs[path].sum(axis=0, dtype=np.float64).tolist()
        costs = dict(zip(self.schema.weights, totals, strict=True))
        return Hypothesis(*self.origin[:2], tuple(words), costs, self.complete)

    def rewired(
        self, arcs: Indices, sources: Indices, targets: Indices, node_frames: Ints
    ) -> "Lattice":
        """Copies of `arcs` between new nodes, in topological order. Unused nodes are dropped."""
        order = np.argsort(sources, kind="stable")
        arcs, sources, targets = arcs[order], sources[order], targets[order]
        is_used = np.zeros(len(node_frames), bool)
        is_used[sources] = is_used[targets] = True
        numbers = ints(np.cumsum(is_used) - 1)
        segments, _ = gather_runs(self.segment_offsets, arcs)
        return replace(
            self,
            node_frames=node_frames[is_used],
            sources=numbers[sources],
            targets=numbers[targets],
            words=self.words[arcs],
            costs=self.costs[arcs],
            segment_offsets=offsets_of(np.diff(self.segment_offsets)[arcs]),
            segments=self.segments[segments],
        )

    def check(self) -> None:
        """Raise ValueError unless the invariants that the kernels rely on hold."""
        n_arcs, n_nodes, schema = self.n_arcs, self.n_nodes, self.schema
        indices = (self.node_frames, self.sources, self.targets, self.words, self.segment_offsets)
        require(
            all(array.dtype == np.int32 and array.ndim == 1 for array in indices)
            and len(self.sources) == len(self.targets) == n_arcs > 0
            and self.costs.shape == (n_arcs, len(schema.weights))
            and self.segments.dtype == np.int32
            and self.segments.shape[1:] == (len(Segment),)
            and are_offsets(self.segment_offsets, n_arcs, len(self.segments)),
            "its arrays disagree",
        )
        steps = np.diff(self.sources)
        require(
            (self.sources[0], self.sources[-1]) == (0, n_nodes - 2)
            and in_range(steps, 0, 2)
            and in_range(self.targets, 1, n_nodes)
            and (self.sources < self.targets).all()
            and np.bincount(self.targets)[1:].all(),
            "it has a cycle or a dead end",
        )
        require(
            in_range(self.words, 0, len(schema.words))
            and in_range(self.segments[:, Segment.PHONE], 0, len(schema.phones))
            and in_range(self.segments[:, Segment.POSITION], 0, len(Position)),
            "a word or a phone is out of range",
        )
        starts = self.segments[:, Segment.START]
        require(
            self.node_frames[0] == 0
            and (self.arc_frames() >= 0).all()
            and in_range(starts, 0, self.n_frames)
            and (starts < self.segment_ends()).all(),
            "its times run backwards",
        )
        require(np.isfinite(self.costs).all(), "a cost is not finite")
