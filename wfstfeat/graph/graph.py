"""The decoding graph, stored as flat arrays that are loaded by memory map."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from enum import IntEnum
from pathlib import Path
from typing import Any, Self

import numpy as np

from wfstfeat._ext.sweeps import longest_paths
from wfstfeat.arrays import Floats, Ints, are_offsets, floats, in_range, ints, offsets_of, owners
from wfstfeat.errors import WfstfeatError
from wfstfeat.formats.storage.container import (
    Record,
    damage_reported,
    read_records,
    require,
    require_names,
    write_records,
)
from wfstfeat.formats.storage.weights import checked_weights
from wfstfeat.formats.toolkits.openfst import Fst
from wfstfeat.hmm.kaldi_ids import PhoneIds, stored_phone_ids
from wfstfeat.hmm.phones import NO_PHONE, Position

_MAX_UNITS = 1 << 24  # The search keeps a cost for each unit.
_MANY_ARCS = 1_000_000  # From here, a graph is stored with shared rows if that makes it smaller.


class Label(IntEnum):
    """The columns of `Graph.labels`. Label 0 is epsilon, and its unit is -1."""

    UNIT = 0  # the pdf or CTC token whose score the arc reads
    PHONE = 1  # the phone that begins with this arc, or NO_PHONE
    POSITION = 2


class WordIndex:
    """Finds a word's number: that of the word itself, or else of the word in another case."""

    def __init__(self, words: Sequence[str], first: int = 0) -> None:
        self._words, self._first = words, first
        self._exact: dict[str, int] | None = None
        self._folded: dict[str, int] = {}

    def find(self, word: str) -> int | None:
        if self._exact is None:
            exact = {name: n for n, name in enumerate(self._words[self._first :], self._first)}
            self._folded = {name.casefold(): number for name, number in exact.items()}
            self._exact = exact
        return self._exact.get(word, self._folded.get(word.casefold()))


@dataclass(frozen=True, eq=False)
class Graph:
    """A WFST whose arcs carry one unscaled cost for each knowledge source.

    A state's arcs are stored in this order: its self-loop, its other emitting arcs, its epsilon
    arcs. States are sorted into levels, so that every epsilon arc leads to a higher level. The
    states of the last level have no epsilon arcs.
    """

    fingerprint: str  # identifies the state inventory that the graph was built for
    n_units: int
    words: tuple[str, ...]  # word 0 is epsilon
    phones: tuple[str, ...]
    # Names the cost columns, in order, and gives each its default weight. `am` is first: it holds
    # the HMM transition costs, to which the search adds the acoustic costs. `words` is last: it
    # counts word labels, so it is not stored.
    weights: dict[str, float]
    # Whether every path has one word-initial phone per word. If not, words start at their labels.
    marks_words: bool
    labels: Ints
    start: int
    level_ends: Ints
    offsets: Ints  # state s owns arcs offsets[s] to offsets[s + 1]
    targets: Ints
    inputs: Ints  # rows of `labels`
    outputs: Ints  # words
    costs: Floats  # arcs x stored columns
    final_states: Ints  # sorted
    final_costs: Floats  # final states x stored columns
    blank: int = -1  # the unit that CTC reads between tokens; -1 in a graph of HMMs
    unread: tuple[int, ...] = ()  # the CTC tokens that are no text, and count as blanks
    # With a language model of tokens, the arcs only list the tokens. `Speller.restored` reads this.
    speller: Record | None = None
    # Set if the graph was built from a JSGF grammar. `Tagger.from_record` reads it.
    grammar: Record | None = None
    frame_shift: float | None = None  # of the scores, in a graph for a Kaldi network
    kaldi_ids: tuple[PhoneIds, ...] = ()  # of an imported system, for writing Kaldi's lattices
    kaldi_words: tuple[int, ...] = ()  # each word's number in an imported system's words.txt
    # If set, arc a has row arc_rows[a] of `inputs`, `outputs` and `costs`, and not row a.
    arc_rows: Ints | None = None
    name: str = "the graph"  # for messages

    @property
    def n_states(self) -> int:
        return len(self.offsets) - 1

    @property
    def n_arcs(self) -> int:
        return len(self.targets)

    @property
    def rows(self) -> Ints | slice:
        """Index `inputs`, `outputs` or `costs` with this to get a row for each arc."""
        return slice(None) if self.arc_rows is None else self.arc_rows

    @property
    def stored_columns(self) -> list[str]:
        """The names of the columns of `costs` and `final_costs`."""
        return _stored_columns(self.weights)

    @property
    def label_units(self) -> Ints:
        return ints(self.labels[:, Label.UNIT])

    @property
    def label_phones(self) -> Ints:
        return ints(self.labels[:, Label.PHONE])

    def token_name(self, unit: int) -> str:
        """The tokens are the last of a CTC graph's phones."""
        return self.phones[unit - self.n_units]

    def unread_tokens(self) -> dict[int, str]:
        return {unit: self.token_name(unit) for unit in self.unread}

    def check_arcs(self) -> None:
        with damage_reported(self.name):
            require(
                are_offsets(self.offsets, self.n_states, self.n_arcs)
                and in_range(self.targets, 0, self.n_states)
                and (self.arc_rows is None or in_range(self.arc_rows, 0, len(self.inputs)))
                and in_range(self.inputs, 0, len(self.labels))
                and in_range(self.outputs, 0, len(self.words)),
                "an index is out of range",
            )
            require((self.costs > -np.inf).all(), "a cost is not a number")

    def to_fst(self, weights: Mapping[str, float]) -> Fst:
        """Return the graph as a plain FST, with the cost columns summed under `weights`.

        Input label k reads unit k - 1.
        """
        if self.speller:
            raise WfstfeatError(
                f"{self.name}: spells any word by a model of tokens, so it is no finite FST; "
                "build a graph from a model of words"
            )
        self.check_arcs()
        factors = floats([weights[name] for name in _stored_columns(self.weights)])
        costs = self.costs @ factors + np.float32(weights["words"]) * (self.outputs != 0)
        final_costs = np.full(self.n_states, np.inf, np.float32)
        final_costs[self.final_states] = self.final_costs @ factors
        units, rows = self.labels[:, Label.UNIT].take(self.inputs), self.rows
        arcs = (
            owners(self.offsets),
            self.targets,
            units[rows] + 1,
            self.outputs[rows],
            costs[rows],
        )
        return Fst(self.start, final_costs, *arcs, dict(enumerate(self.words)))

    @classmethod
    def from_fst(cls, fst: Fst, costs: Floats, final_costs: Floats, **header: Any) -> Self:
        """Make a graph from an FST, sorting its states and arcs into the order of the search.

        `costs` has a row for each arc and `final_costs` a row for each state (see `cost_columns`).
        The FST's own costs only order the arcs and tell which states are final. `header` gives the
        remaining fields of the graph.
        """
        n_states = fst.n_states
        is_epsilon = fst.inputs == 0
        levels = _epsilon_levels(n_states, fst.sources[is_epsilon], fst.targets[is_epsilon])
        if levels is None:
            raise WfstfeatError(
                f"{header['name']}: has a cycle of arcs that read no frame; "
                "remove it with fstrmepsilon"
            )
        states = np.argsort(levels, kind="stable")
        numbers = np.empty(n_states, np.int32)
        numbers[states] = np.arange(n_states)
        sources, targets = numbers[fst.sources], numbers[fst.targets]
        ranks = np.where(is_epsilon, 2, sources != targets)  # self-loop, emitting, epsilon
        arcs = np.lexsort((fst.outputs, fst.costs, 3 * sources.astype(np.int64) + ranks))
        final_states = ints(np.flatnonzero(fst.final_costs[states] < np.inf))
        return cls(
            start=int(numbers[fst.start]),
            level_ends=offsets_of(np.unique(levels, return_counts=True)[1])[1:],
            offsets=offsets_of(np.bincount(sources, minlength=n_states)),
            targets=targets[arcs],
            inputs=fst.inputs[arcs],
            outputs=fst.outputs[arcs],
            costs=floats(costs[arcs]),
            final_states=final_states,
            final_costs=floats(final_costs[states[final_states]]),
            **header,
        )

    def with_shared_rows(self) -> Self:
        """The same graph, in which arcs with equal labels and costs have one row between them."""
        columns = (self.inputs, self.outputs, *self.costs.view(np.int32).T)
        order, begins_run = np.lexsort(columns), np.arange(len(self.inputs)) == 0
        for column in columns:
            begins_run[1:] |= np.diff(column[order]) != 0
        # Rows keep the order of their first arcs, so that a state's rare rows lie together.
        firsts = np.empty(len(order), np.int32)
        firsts[order] = order[begins_run][np.cumsum(begins_run) - 1]
        kept = firsts == np.arange(len(order))
        return replace(
            self,
            arc_rows=ints(np.cumsum(kept) - 1)[firsts][self.rows],
            inputs=self.inputs[kept],
            outputs=self.outputs[kept],
            costs=self.costs[kept],
        )

    def to_record(self) -> Record:
        optional = ("unread", "speller", "grammar", "frame_shift", "kaldi_ids", "kaldi_words")
        unset = {"name", *(name for name in optional if not getattr(self, name))}
        unset |= {"arc_rows"} if self.arc_rows is None else set()
        return {f.name: getattr(self, f.name) for f in fields(self) if f.name not in unset}

    @classmethod
    def from_record(cls, record: Record, name: str) -> Self:
        words, phones = require_names(record.pop("words")), require_names(record.pop("phones"))
        record["weights"] = checked_weights(record["weights"])
        record["unread"] = tuple(map(int, record.get("unread", ())))
        record["kaldi_ids"] = stored_phone_ids(record.get("kaldi_ids", ()), len(phones))
        record["kaldi_words"] = numbers = tuple(map(int, record.get("kaldi_words", ())))
        require(len(numbers) in (0, len(words)), "its words and their numbers differ in count")
        require(all(0 <= number < 2**31 for number in numbers), "a word's number is out of range")
        graph = cls(**record, words=words, phones=phones, name=name)
        graph._check()
        return graph

    def save(self, path: Path) -> None:
        """Only a graph with shared rows needs version 2 of the format."""
        graph = self
        if self.n_arcs >= _MANY_ARCS and self.arc_rows is None:
            shared = self.with_shared_rows()
            graph = shared if 2 * len(shared.inputs) < self.n_arcs else self
        with write_records(path, "graph", 1 if graph.arc_rows is None else 2) as writer:
            writer.write(graph.to_record())

    @classmethod
    def load(cls, path: Path) -> Self:
        with damage_reported(path):
            [record] = read_records(path, "graph")
            return cls.from_record(record, str(path))

    def _check(self) -> None:
        """Check everything but the arcs, which would take too long.

        The search checks the arcs that it reaches.
        """
        columns = list(self.weights)
        require(
            (columns[0], columns[-1]) == ("am", "words")
            and self.labels.shape[1:] == (len(Label),)
            and (self.inputs if self.arc_rows is None else self.arc_rows).shape == (self.n_arcs,)
            and self.inputs.shape == self.outputs.shape
            and self.costs.shape == (*self.inputs.shape, len(columns) - 1)
            and self.final_costs.shape == (len(self.final_states), len(columns) - 1)
            and len(self.level_ends)
            and (np.diff(self.level_ends) > 0).all(),
            "its arrays disagree",
        )
        require(
            0 <= self.start < self.n_states
            and in_range(self.labels[1:, Label.UNIT], 0, self.n_units)
            and max(self.blank, 0) < self.n_units < _MAX_UNITS
            and all(0 <= unit < self.n_units and self.blank >= 0 for unit in self.unread)
            and (self.blank < 0 or self.n_units <= len(self.phones))
            and in_range(self.final_states, 0, self.n_states)
            and in_range(self.labels[:, Label.PHONE], NO_PHONE, len(self.phones))
            and in_range(self.labels[:, Label.POSITION], 0, len(Position)),
            "an index is out of range",
        )
        require(np.isfinite(self.final_costs).all(), "a final cost is not finite")
        require(self.frame_shift is None or 0 < self.frame_shift <= 10, "its frame shift is bad")


def _stored_columns(weights: Mapping[str, float]) -> list[str]:
    return [name for name in weights if name != "words"]


def cost_columns(weights: Mapping[str, float], n_rows: int, **columns: Floats | float) -> Floats:
    """Lay out named costs as the stored columns of a graph that has these weights.

    Columns that are not given are zero, and so are the rows past the end of a shorter array.
    """
    names = _stored_columns(weights)
    costs = np.zeros((n_rows, len(names)), np.float32)
    for name, values in columns.items():
        n_given = len(values) if isinstance(values, np.ndarray) else n_rows
        costs[:n_given, names.index(name)] = values
    return costs


def _epsilon_levels(n_states: int, sources: Ints, targets: Ints) -> Ints | None:
    """Give each state a level that rises along every arc, or return None if there is a cycle.

    States with no outgoing arc get the highest level.
    """
    depths = longest_paths(n_states, ints(sources), ints(targets), np.ones(len(sources), np.int32))
    if depths is None:
        return None
    levels = np.full(n_states, n_states, np.int32)
    levels[sources] = depths[sources]
    return levels
