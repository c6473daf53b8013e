"""The lattice: words with true times, the phones under them, and a cost column per source."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import TYPE_CHECKING, Literal

import numpy as np

from wfstfeat._ext import sweeps
from wfstfeat._ext.lattice_view import LatticeView
from wfstfeat.arrays import (
    Doubles,
    Floats,
    Indices,
    Ints,
    gather_runs,
    ints,
    offsets_of,
)
from wfstfeat.errors import WfstfeatError
from wfstfeat.formats.transcripts.hypotheses import Hypothesis, Origin, TimedPhone, TimedWord
from wfstfeat.hmm.kaldi_ids import PhoneIds
from wfstfeat.hmm.phones import Position

if TYPE_CHECKING:
    from wfstfeat.formats.language.tags import Tagger

WordTimes = Literal["exact", "approximate", "none"]  # with none, each arc counts as a frame

NO_WORD = "<eps>"


@dataclass(frozen=True)
class Schema:
    """What the lattices of one run have in common."""

    words: tuple[str, ...]  # word 0 is no word: a pause, or nothing at all
    phones: tuple[str, ...]
    weights: dict[str, float]  # names the columns, in order, and gives each its default weight
    frame_shift: float
    word_times: WordTimes = "exact"
    # A search with an open vocabulary cannot list its words in advance. Each of its lattices then
    # has a copy of the schema with only the words that the lattice holds, in sorted order.
    has_own_words: bool = False
    # The slope and offset that turn a word's posterior into its confidence, in log odds.
    calibration: tuple[float, float] | None = None
    kaldi_ids: tuple[PhoneIds, ...] = ()  # if the phones are those of a Kaldi model
    tagger: "Tagger | None" = None  # of a grammar that has tags

    @property
    def columns(self) -> list[str]:
        return list(self.weights)

    def column(self, name: str) -> int:
        """The place of a column in `Lattice.costs`."""
        return self.columns.index(name)

    def covering(self, words: Iterable[str]) -> "Schema":
        """The same schema for exactly these words."""
        return replace(self, words=(NO_WORD, *sorted(set(words))))

    @property
    def has_only_numbers(self) -> bool:
        """Whether the words are numbers, as in Kaldi's lattices without their symbol table."""
        are_numbers = len(self.words) > 1 and all(map(str.isdecimal, self.words[1:]))
        return are_numbers and not self.has_own_words

    def require_phones(self, reader: object) -> None:
        if len(self.phones) < 2:
            raise WfstfeatError(
                f"{reader}: needs phones, and the lattices have none; for Kaldi's give "
                "--kaldi-model, and have HTK write them with -q tvaldm"
            )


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
    is_excerpt: bool = False  # whether it covers only a stretch of the audio that was decoded
    # From a grammar's search, by frame: the `am` cost of a garbage model. See `lattice/fit.py`.
    garbage_costs: Floats | None = None
    garbage_slope: float = 0.0  # turns a word's margin over those costs into log odds

    @property
    def n_nodes(self) -> int:
        return len(self.node_frames)

    @property
    def n_arcs(self) -> int:
        return len(self.words)

    @property
    def n_frames(self) -> int:
        return int(self.node_frames[-1])

    @property
    def seconds(self) -> float:
        return self.n_frames * self.schema.frame_shift

    @property
    def end_seconds(self) -> float:
        return round(self.origin.start_seconds + self.seconds, 4)

    def arc_frames(self) -> Ints:
        return self.node_frames[self.targets] - self.node_frames[self.sources]

    def require_phones(self) -> None:
        if not len(self.segments) or self.arc_frames()[np.diff(self.segment_offsets) == 0].any():
            raise WfstfeatError(
                f"the lattice {self.origin.utterance} has speech without phones; decode it again"
            )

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

    def hypothesis(self, path: Indices, *, with_phones: bool = True) -> Hypothesis:
        """The words along a path of arcs."""
        start, make_phone = self.origin.start_seconds, TimedPhone if with_phones else None
        words, totals = LatticeView(self).read(path.tolist(), start, TimedWord, make_phone)
        costs = dict(zip(self.schema.weights, totals, strict=True))
        return self.tagged(Hypothesis(self.origin, self.end_seconds, words, costs, self.complete))

    def tagged(self, found: Hypothesis) -> Hypothesis:
        if not self.schema.tagger:
            return found
        return replace(found, tags=self.schema.tagger(found.words, self.origin.start_seconds))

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
        if flaw := LatticeView(self).flaw(len(Position)):
            raise ValueError(flaw)
        costs, slope = self.garbage_costs, self.garbage_slope
        if costs is not None and not (costs.shape == (self.n_frames,) and 0 < slope < np.inf):
            raise ValueError("its garbage costs are bad")


def words_held(lattice: Lattice) -> list[str]:
    """The distinct words on the lattice's arcs."""
    return [lattice.schema.words[word] for word in set(lattice.words.tolist()) if word]


def renumbered(lattices: Iterable[Lattice], words: tuple[str, ...]) -> Iterator[Lattice]:
    """The same lattices over the vocabulary `words`, which must have all that they hold."""
    numbers = {word: number for number, word in enumerate(words) if number}
    for lattice in lattices:
        held, places = np.unique(lattice.words, return_inverse=True)
        new = ints([word and numbers[lattice.schema.words[word]] for word in held.tolist()])
        yield replace(lattice, schema=replace(lattice.schema, words=words), words=new[places])


def with_shared_words(lattices: Sequence[Lattice]) -> list[Lattice]:
    """The same lattices, in which equal words have equal numbers."""
    if all(lattice.schema.words == lattices[0].schema.words for lattice in lattices[1:]):
        return list(lattices)
    schema = lattices[0].schema.covering(word for one in lattices for word in words_held(one))
    return list(renumbered(lattices, schema.words))


def end_to_end(pieces: Sequence[Lattice]) -> Lattice:
    """Concatenate lattices, so that the last node of each is the first node of the next."""
    if len(pieces) == 1:
        return pieces[0]
    pieces = with_shared_words(pieces)
    nodes = offsets_of([piece.n_nodes - 1 for piece in pieces])
    frames = offsets_of([piece.n_frames for piece in pieces])
    is_start = [column is Segment.START for column in Segment]
    garbage = [piece.garbage_costs for piece in pieces if piece.garbage_costs is not None]

    def joined(parts: Iterable[Indices], shifts: Ints) -> Ints:
        return ints(np.concatenate([part + by for part, by in zip(parts, shifts, strict=False)]))

    return replace(
        pieces[0],
        complete=all(piece.complete for piece in pieces),
        node_frames=np.append(joined((p.node_frames[:-1] for p in pieces), frames), frames[-1]),
        sources=joined((piece.sources for piece in pieces), nodes),
        targets=joined((piece.targets for piece in pieces), nodes),
        words=np.concatenate([piece.words for piece in pieces]),
        costs=np.concatenate([piece.costs for piece in pieces]),
        segment_offsets=offsets_of(np.concatenate([np.diff(p.segment_offsets) for p in pieces])),
        segments=joined((piece.segments for piece in pieces), ints(np.outer(frames, is_start))),
        garbage_costs=np.concatenate(garbage) if len(garbage) == len(pieces) else None,
    )
