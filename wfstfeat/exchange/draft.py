"""A lattice as another tool left it, and how it is given the invariants of ours."""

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

START, END = -2, -1  # the nodes before the tool's own, and after them

_LARGEST_COST = 1e15
_MOST_FRAMES = 2**31 - 1
_NO_WORDS = (
    "<eps>",
    "<s>",
    "</s>",
    "<sil>",
    "!NULL",
    "!ENTER",
    "!EXIT",
    "!SENT_START",
    "!SENT_END",
)


@dataclass
class Vocabulary:
    """Words and phones, numbered as they are met."""

    words: dict[str, int] = field(default_factory=lambda: defaultdict(count().__next__))
    phones: dict[str, int] = field(default_factory=lambda: defaultdict(count().__next__))

    def __post_init__(self) -> None:
        self.words[_NO_WORDS[0]]

    def numbers(self, words: Iterable[str]) -> Ints:
        return ints([0 if word in _NO_WORDS else self.words[word] for word in words])


@dataclass(frozen=True)
class Draft:
    """Arcs in any order, between nodes of any numbers. Paths run from START to END."""

    key: str
    place: str  # for messages
    schema: Schema  # without its words and phones. Its last column is `words`
    sources: Indices
    targets: Indices
    words: Ints
    costs: Doubles  # arcs x the other columns. An infinite one means that the arc is not there
    lengths: Indices  # in frames
    segment_offsets: Ints | None = None
    segments: Ints | None = None  # their frames count from the arc's start

    def _refusal(self, flaw: str) -> WfstfeatError:
        return WfstfeatError(f"{self.place}: the lattice {self.key} {flaw}")

    def _useful_arcs(self) -> tuple[Indices, Ints, Ints]:
        """Those on a path, sorted by source; and their nodes, numbered in topological order."""
        names = np.concatenate([[START, END], self.sources, self.targets])
        nodes, numbers = np.unique(names, return_inverse=True)
        sources, targets = ints(numbers[2:]).reshape(2, -1)
        if (depths := sweeps.longest_paths(len(nodes), sources, targets, 0 * sources + 1)) is None:
            raise self._refusal("has a cycle, so it is a grammar or is damaged; make it again")
        depths[:2] = -1, len(nodes)
        ranks = ints(np.argsort(np.argsort(depths, kind="stable")))
        arcs = np.argsort(ranks[sources], kind="stable")
        arcs = arcs[np.isfinite(self.costs[arcs]).all(axis=1)]
        sources, targets = ranks[sources[arcs]], ranks[targets[arcs]]
        slacks, _ = sweeps.arc_slacks(len(nodes), sources, targets, np.zeros(len(arcs)), False)
        if not (is_useful := slacks < np.inf).any():
            raise self._refusal("has no path to its end, so it is empty or cut off; make it again")
        return arcs[is_useful], sources[is_useful], targets[is_useful]

    def _without_idle_ends(self, arcs: Indices) -> slice:
        """The arc from START or to END can go, if it is the only one and says nothing."""

        def is_idle(arc: int, ends: Indices) -> bool:
            is_alone = np.count_nonzero(ends[arcs] == ends[arc]) == 1
            return is_alone and not (self.words[arc] or self.lengths[arc] or self.costs[arc].any())

        first = int(len(arcs) > 1 and is_idle(arcs[0], self.sources))
        last = len(arcs) - (len(arcs) > first + 1 and is_idle(arcs[-1], self.targets))
        return slice(first, last)

    def lattice(self) -> Lattice:
        if not ((abs(self.costs) <= _LARGEST_COST) | (self.costs == np.inf)).all():
            raise self._refusal("has a score that is NaN or infinite; make it again")
        arcs, sources, targets = self._useful_arcs()
        kept = self._without_idle_ends(arcs)
        arcs, sources, targets = arcs[kept], sources[kept], targets[kept]
        lengths = np.ones(len(arcs)) if self.schema.word_times == "none" else self.lengths[arcs]
        frames = sweeps.longest_paths(int(targets.max()) + 1, sources, targets, ints(lengths))
        if frames is None or frames.max() > _MOST_FRAMES:
            raise self._refusal(f"has over {_MOST_FRAMES:,} frames; check its times")
        no_phones = np.zeros(len(self.words) + 1, np.int32)
        unsorted = Lattice(
            self.schema,
            Origin(self.key, self.key),
            True,
            ints(frames),
            ints(self.sources),
            ints(self.targets),
            self.words,
            floats(np.column_stack([self.costs, self.words != 0])),
            no_phones if self.segment_offsets is None else self.segment_offsets,
            np.zeros((0, len(Segment)), np.int32) if self.segments is None else self.segments,
        )
        lattice = unsorted.rewired(arcs, sources, targets, ints(frames))
        segments = lattice.segments.copy()
        starts = lattice.node_frames[lattice.sources]
        segments[:, Segment.START] += starts[owners(lattice.segment_offsets)]
        return replace(lattice, segments=segments)
