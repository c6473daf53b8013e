"""A lattice as another toolkit wrote it, and its conversion to a valid `Lattice`."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from itertools import count

import numpy as np

from wfstfeat._ext import sweeps
from wfstfeat.arrays import Doubles, Indices, Ints, floats, ints, owners
from wfstfeat.errors import WfstfeatError
from wfstfeat.formats.transcripts.hypotheses import Origin
from wfstfeat.lattice.lattice import Lattice, Schema, Segment

START, END = -2, -1  # extra nodes, before and after the toolkit's own

_LARGEST_COST = 1e15
_MAX_FRAMES = 2**31 - 1
NO_WORDS = (
    "<eps>",
    "<sil>",
    "<s>",
    "</s>",
    "!NULL",
    "!ENTER",
    "!EXIT",
    "!SENT_START",
    "!SENT_END",
)


@dataclass
class Vocabulary:
    """Words and phones, numbered in order of first appearance."""

    words: dict[str, int] = field(default_factory=lambda: defaultdict(count().__next__))
    phones: dict[str, int] = field(default_factory=lambda: defaultdict(count().__next__))

    def __post_init__(self) -> None:
        self.words[NO_WORDS[0]]

    def numbers(self, words: Iterable[str]) -> Ints:
        return ints([0 if word in NO_WORDS else self.words[word] for word in words])


@dataclass(frozen=True)
class Draft:
    """An unsorted lattice with arbitrary node numbers. Its paths run from START to END."""

    key: str
    place: str  # for messages
    schema: Schema  # has no words or phones yet; its last column is `words`
    sources: Indices
    targets: Indices
    words: Ints
    costs: Doubles  # arcs x the columns other than `words`; an infinite cost removes the arc
    lengths: Indices  # in frames
    segment_offsets: Ints | None = None
    segments: Ints | None = None  # their start frames count from the start of the arc

    def _error(self, problem: str) -> WfstfeatError:
        return WfstfeatError(f"{self.place}: the lattice {self.key} {problem}")

    def _connected_arcs(self) -> tuple[Indices, Ints, Ints]:
        """Return the arcs that lie on a complete path, sorted by source, and their end nodes.

        The nodes are renumbered in topological order.
        """
        names = np.concatenate([[START, END], self.sources, self.targets])
        nodes, numbers = np.unique(names, return_inverse=True)
        sources, targets = ints(numbers[2:]).reshape(2, -1)
        depths = sweeps.longest_paths(len(nodes), sources, targets, np.ones_like(sources))
        if depths is None:
            raise self._error("has a cycle, so it is a grammar or is damaged; make it again")
        depths[:2] = -1, len(nodes)  # START and END have the lowest numbers.
        ranks = ints(np.argsort(np.argsort(depths, kind="stable")))
        arcs = np.argsort(ranks[sources], kind="stable")
        arcs = arcs[np.isfinite(self.costs[arcs]).all(axis=1)]
        sources, targets = ranks[sources[arcs]], ranks[targets[arcs]]
        slacks, _ = sweeps.arc_slacks(len(nodes), sources, targets, np.zeros(len(arcs)), False)
        if not (is_connected := slacks < np.inf).any():
            raise self._error("has no path to its end, so it is empty or cut off; make it again")
        return arcs[is_connected], sources[is_connected], targets[is_connected]

    def _without_empty_ends(self, arcs: Indices) -> slice:
        """Drop a lone arc from START, or to END, if it has no word, duration or cost."""

        def is_empty(arc: int, ends: Indices) -> bool:
            is_alone = np.count_nonzero(ends[arcs] == ends[arc]) == 1
            return is_alone and not (self.words[arc] or self.lengths[arc] or self.costs[arc].any())

        first, last = 0, len(arcs)
        if len(arcs) > 1 and is_empty(arcs[0], self.sources):
            first += 1
        if len(arcs) > first + 1 and is_empty(arcs[-1], self.targets):
            last -= 1
        return slice(first, last)

    def lattice(self) -> Lattice:
        if not (self.costs > -np.inf).all():
            raise self._error("has a score that is NaN or infinite; make it again")
        if len(large := self.costs[(abs(self.costs) > _LARGEST_COST) & (self.costs < np.inf)]):
            raise self._error(
                f"has the cost {large[0]:g}, beyond the limit of ±1e15; make it again"
            )
        arcs, sources, targets = self._connected_arcs()
        kept = self._without_empty_ends(arcs)
        arcs, sources, targets = arcs[kept], sources[kept], targets[kept]
        lengths = np.ones(len(arcs)) if self.schema.word_times == "none" else self.lengths[arcs]
        frames = sweeps.longest_paths(int(targets.max()) + 1, sources, targets, ints(lengths))
        if frames is None or frames.max() > _MAX_FRAMES:
            raise self._error(f"has over {_MAX_FRAMES:,} frames; check its times")
        no_phones = np.zeros(len(self.words) + 1, np.int32)
        no_segments = np.zeros((0, len(Segment)), np.int32)
        unsorted = Lattice(
            schema=self.schema,
            origin=Origin(self.key, self.key),
            complete=True,
            node_frames=ints(frames),
            sources=ints(self.sources),
            targets=ints(self.targets),
            words=self.words,
            costs=floats(np.column_stack([self.costs, self.words != 0])),
            segment_offsets=no_phones if self.segment_offsets is None else self.segment_offsets,
            segments=no_segments if self.segments is None else self.segments,
        )
        lattice = unsorted.rewired(arcs, sources, targets, ints(frames))
        segments = lattice.segments.copy()
        starts = lattice.node_frames[lattice.sources]
        segments[:, Segment.START] += starts[owners(lattice.segment_offsets)]
        return replace(lattice, segments=segments)
