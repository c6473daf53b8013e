"""H∘C∘L with unigram costs, built directly as a prefix tree of HMM states.

Words meet at boundary states, one for each pair of a word's last phone and the next word's first.
That is all the context that triphones need. A word's path from boundary to boundary has three
parts, each of which is a prefix tree of the graph's input labels:

1. its first phone, in a tree for each boundary state;
2. its inner phones, in a tree for each pair of first and second phones;
3. its last phone, in a tree for each left context, which fans out to every right context.

Where a part ends, the arcs that leave the next part's root are copied, so no epsilon is needed. A
word's label comes as soon as no other pronunciation shares the path. Each state has a potential,
the cost of all the words below it, and an arc costs the rise in potential. That is weight pushing
in the log semiring. Every state also knows the span of sorted pronunciations that lie below it,
which the search uses for its n-gram look-ahead.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from wfstfeat.arrays import (
    Doubles,
    Floats,
    Indices,
    Ints,
    distinct,
    floats,
    gather_runs,
    ints,
    offsets_of,
    owners,
)
from wfstfeat.formats.toolkits.openfst import Fst
from wfstfeat.graph.graph import Graph, Label
from wfstfeat.graph.minimize import minimized
from wfstfeat.graph.self_loops import add_self_loops, label_hmms
from wfstfeat.graph.silence import OptionalSilence
from wfstfeat.hmm.inventory import Context, Inventory
from wfstfeat.hmm.phones import SILENCE, Position

_GRID = 2.0**-10  # Potentials are rounded to this, so that they cancel exactly along a path.
_PAUSE_POTENTIAL, _END_POTENTIAL = 1.0, 3.0
_HIGHEST_BOUNDARY_POTENTIAL = 8.0  # A phone that begins few words may begin an added one.
_NOWHERE = np.iinfo(np.int32).max


class Entry(NamedTuple):
    """One pronunciation of a word."""

    phones: tuple[int, ...]
    word: int
    cost: float


class Boundaries(NamedTuple):
    """The numbers of the boundary states, which are the same in every tree of one model.

    After a phone there may come a word with any first phone, a pause, or the utterance's end. These
    `n_phones + 2` choices are the sequels.
    """

    n_phones: int

    @property
    def n_before_words(self) -> int:
        return self.n_phones**2

    @property
    def end(self) -> int:
        return self.n_before_words + self.n_phones

    @property
    def total(self) -> int:
        return self.end + 1

    @property
    def pause_sequel(self) -> int:
        return self.n_phones

    def between(self, lefts: Indices, sequels: Indices) -> Ints:
        others = np.where(sequels == self.pause_sequel, self.n_before_words + lefts, self.end)
        return ints(np.where(sequels < self.n_phones, lefts * self.n_phones + sequels, others))


@dataclass(frozen=True, eq=False)
class HmmTree:
    """An output label of -1 - k leads into span k. The first spans are the boundary states'."""

    graph: Graph
    spans: Ints  # rows of a first position and the position after the last
    span_costs: Floats  # the unigram cost of each span's words together
    position_words: Ints  # the word of each of the sorted pronunciations
    sequel_potentials: Floats


class _Paths(NamedTuple):
    """HMMs to be merged into prefix trees. Path p has the contexts offsets[p]:offsets[p + 1]."""

    roots: Indices
    offsets: Indices
    contexts: Ints
    probabilities: Doubles
    lows: Indices  # with `highs`, the span of the pronunciations that use the path
    highs: Indices


class _Arcs(NamedTuple):
    sources: Indices
    targets: Indices
    inputs: Indices
    entries: Indices  # one more than the position of the pronunciation that it is the label of
    costs: Doubles


def _arcs(sources: Indices, targets: Indices, inputs: Indices | int) -> _Arcs:
    nothing = np.zeros(len(sources), np.int32)
    return _Arcs(sources, targets, nothing + inputs, nothing, np.zeros(len(sources)))


def _joined(parts: Sequence[_Arcs]) -> _Arcs:
    return _Arcs(*map(np.concatenate, zip(*parts, strict=True)))


def _copied(arcs: _Arcs, roots: Indices, states: Indices) -> tuple[_Arcs, Ints]:
    """Give each state a copy of the arcs that leave its root, and tell which state has each."""
    order = np.argsort(arcs.sources, kind="stable")
    offsets = offsets_of(np.bincount(arcs.sources, minlength=int(roots.max(initial=0)) + 1))
    chosen, places = gather_runs(offsets, roots)
    copies = _Arcs._make(field[order[chosen]] for field in arcs)
    return copies._replace(sources=states[places]), places


def _contexts(lefts: Indices, phones: Indices, rights: Indices, positions: Indices | int) -> Ints:
    contexts = np.empty((len(phones), len(Context)), np.int32)
    contexts[:, Context.LEFT], contexts[:, Context.PHONE] = lefts, phones
    contexts[:, Context.RIGHT], contexts[:, Context.POSITION] = rights, positions
    return contexts


class _Builder:
    def __init__(self, inventory: Inventory, sequel_potentials: Floats, first_spans: Ints) -> None:
        self.inventory, self.sequel_potentials = inventory, sequel_potentials
        self.boundaries = Boundaries(n_phones := len(inventory.phones))
        self.n_states = 0
        self._potentials: list[Doubles] = []
        self._spans: list[Ints] = []
        self._labels: list[Ints] = []
        after_words = [_PAUSE_POTENTIAL] * n_phones + [_END_POTENTIAL]
        potentials = np.append(np.tile(sequel_potentials[:n_phones], n_phones), after_words)
        spans = np.pad(np.tile(first_spans, (n_phones, 1)), ((0, n_phones + 1), (0, 0)))
        self.new_states(potentials, spans)

    def new_states(self, potentials: Doubles, spans: Ints | None = None) -> Ints:
        self._potentials.append(np.round(potentials / _GRID) * _GRID)
        self._spans.append(np.zeros((len(potentials), 2), np.int32) if spans is None else spans)
        self.n_states += len(potentials)
        return ints(np.arange(self.n_states - len(potentials), self.n_states))

    def potentials(self) -> Doubles:
        return np.concatenate(self._potentials)

    def spans(self) -> Ints:
        return np.concatenate(self._spans)

    def labels(self) -> Ints:
        return np.concatenate(self._labels)

    def _input_labels(self, paths: _Paths) -> tuple[Ints, Ints]:
        """Each path's labels, as offsets and inputs. Every call extends the table of labels."""
        shape = (self.inventory.questions.shape[1],) * len(Context)
        examples, places = distinct(np.ravel_multi_index(tuple(paths.contexts.T), shape))
        hmms, n_plain = label_hmms(self.inventory, paths.contexts[examples]), 1
        n_plain += self.inventory.n_units
        shift = sum(map(len, self._labels)) - n_plain if self._labels else 0
        self._labels.append(hmms.labels[n_plain if self._labels else 0 :])
        inputs = np.where(hmms.inputs < n_plain, hmms.inputs, hmms.inputs + shift)
        offsets = offsets_of(np.diff(hmms.offsets)[places])
        return offsets[paths.offsets], ints(inputs[gather_runs(hmms.offsets, places)[0]])

    def trees(self, paths: _Paths, labels_words: bool = False) -> tuple[_Arcs, Ints, Indices]:
        """Merge paths that begin alike. Return the arcs, each path's last state, and its label.

        With `labels_words`, path p is pronunciation p, and its label goes on the first arc that is
        its alone. The label returned is 0 for those paths, and the one still owed for the others.
        """
        offsets, inputs = self._input_labels(paths)
        states, owed = ints(paths.roots).copy(), np.arange(1, len(paths.roots) + 1)
        width, parts = int(inputs.max(initial=0)) + 1, [_arcs(states[:0], states[:0], 0)]
        for depth in range(int(np.diff(offsets).max(initial=0))):
            going = np.flatnonzero(np.diff(offsets) > depth)
            labels = inputs[offsets[going] + depth]
            examples, places = distinct(states[going].astype(np.int64) * width + labels)
            lows = np.full(len(examples), _NOWHERE, np.int32)
            highs = np.zeros(len(examples), np.int32)
            np.minimum.at(lows, places, ints(paths.lows[going]))
            np.maximum.at(highs, places, ints(paths.highs[going]))
            spans, entries = np.column_stack([lows, highs]), np.zeros(len(examples), np.int32)
            if labels_words:
                is_alone = np.bincount(places) == 1
                entries[is_alone] = owed[going[examples[is_alone]]]
                owed[going[examples[is_alone]]] = spans[is_alone] = 0
            potentials = -np.log(np.bincount(places, paths.probabilities[going]))
            children = self.new_states(potentials, spans)
            arcs = _arcs(states[going[examples]], children, labels[examples])
            parts.append(arcs._replace(entries=entries))
            states[going] = children[places]
        return _joined(parts), states, owed

    def last_phones(
        self, lefts: Indices, phones: Indices, positions: Indices
    ) -> tuple[_Arcs, Ints]:
        """Fan each phone out to all its sequels. Return the arcs, and each phone's root."""
        boundaries, shape = self.boundaries, (self.boundaries.n_phones,) * 2 + (len(Position),)
        examples, places = distinct(np.ravel_multi_index((lefts, phones, positions), shape))
        roots = self.new_states(np.zeros(len(examples)))
        kinds, sequels = np.indices((len(examples), boundaries.n_phones + 2)).reshape(2, -1)
        is_second_pause = (positions[examples[kinds]] == Position.PAUSE) & (
            sequels == boundaries.pause_sequel
        )
        kinds, sequels = kinds[~is_second_pause], sequels[~is_second_pause]
        chosen, nothing = examples[kinds], np.zeros_like(kinds)
        rights = np.where(sequels < boundaries.n_phones, sequels, SILENCE)
        contexts = _contexts(lefts[chosen], phones[chosen], rights, positions[chosen])
        probabilities = np.exp(-self.sequel_potentials[sequels].astype(float))
        offsets = np.arange(len(kinds) + 1)
        arcs, ends, _ = self.trees(
            _Paths(roots[kinds], offsets, contexts, probabilities, nothing, nothing)
        )
        onward = _arcs(ends, boundaries.between(phones[chosen], sequels), 0)
        return _joined([arcs, onward]), roots[places]


class _Pronunciations:
    """Sorted pronunciations in flat arrays."""

    def __init__(self, entries: Sequence[Entry], unigram_costs: Floats) -> None:
        entries = sorted(entries)
        self.offsets = offsets_of([len(entry.phones) for entry in entries])
        self.phones = ints([phone for entry in entries for phone in entry.phones])
        self.words = ints([entry.word for entry in entries])
        self.pron_costs = floats([entry.cost for entry in entries])
        self.lm_costs = unigram_costs[self.words].astype(float)
        self.probabilities = np.exp(-np.minimum(self.lm_costs, 30))
        self.firsts, self.lasts = self.phones[self.offsets[:-1]], self.phones[self.offsets[1:] - 1]
        self.sums = np.append(0, np.cumsum(self.probabilities))

    def span_costs(self, spans: Ints) -> Floats:
        return floats(-np.log(np.maximum(np.diff(self.sums[spans]).ravel(), 1e-13)))


def _word_arcs(builder: _Builder, words: _Pronunciations, labels_early: bool) -> list[_Arcs]:
    """The three parts of the words that have several phones."""
    n_phones, long = builder.boundaries.n_phones, np.flatnonzero(np.diff(words.offsets) > 1)
    if not len(long):
        return []
    begins, ends, phones = words.offsets[long], words.offsets[long + 1], words.phones
    examples, pairs = distinct(phones[begins] * n_phones + phones[begins + 1])
    pair_roots = builder.new_states(np.zeros(len(examples)))

    offsets = offsets_of(ends - begins - 2)
    inner = np.arange(offsets[-1]) + (begins + 1 - offsets[:-1])[owners(offsets)]
    contexts = _contexts(phones[inner - 1], phones[inner], phones[inner + 1], Position.INTERNAL)
    paths = _Paths(pair_roots[pairs], offsets, contexts, words.probabilities[long], long, long + 1)
    middles, last_states, owed = builder.trees(paths, labels_early)
    entry_numbers = np.append(0, long + 1)
    middles = middles._replace(entries=entry_numbers[middles.entries])

    finals = np.full(len(long), Position.FINAL)
    fans, fan_roots = builder.last_phones(phones[ends - 2], phones[ends - 1], finals)
    exits, places = _copied(fans, fan_roots, last_states)
    exits = exits._replace(entries=entry_numbers[owed][places], costs=words.lm_costs[long][places])
    bodies = _joined([middles, exits])

    lefts, kinds = np.indices((n_phones, len(examples))).reshape(2, -1)
    firsts, seconds = phones[begins[examples]][kinds], phones[begins[examples] + 1][kinds]
    pair_offsets = offsets_of(np.bincount(pairs))
    paths = _Paths(
        builder.boundaries.between(lefts, firsts),
        np.arange(len(kinds) + 1),
        _contexts(lefts, firsts, seconds, Position.INITIAL),
        np.bincount(pairs, words.probabilities[long]).astype(float)[kinds],
        long[pair_offsets[:-1]][kinds],
        long[pair_offsets[1:] - 1][kinds] + 1,
    )
    heads, head_ends, _ = builder.trees(paths)
    return [heads, _copied(bodies, pair_roots[kinds], head_ends)[0], bodies, fans]


def _single_phone_arcs(builder: _Builder, words: _Pronunciations) -> list[_Arcs]:
    """Pauses, and words of one phone. Both have a boundary state on either side."""
    boundaries, short = builder.boundaries, np.flatnonzero(np.diff(words.offsets) == 1)
    lefts, kinds = np.indices((boundaries.n_phones, len(short) + 1)).reshape(2, -1)
    phones = np.append(words.firsts[short], SILENCE)[kinds]
    is_pause = kinds == len(short)
    positions = np.where(is_pause, Position.PAUSE, Position.WHOLE)
    fans, roots = builder.last_phones(lefts, phones, positions)
    sources = boundaries.between(lefts, np.where(is_pause, boundaries.pause_sequel, phones))
    arcs, places = _copied(fans, roots, sources)
    entries, costs = np.append(short + 1, 0), np.append(words.lm_costs[short], 0)
    return [arcs._replace(entries=entries[kinds[places]], costs=costs[kinds[places]]), fans]


def _entry_arcs(builder: _Builder) -> tuple[_Arcs, int]:
    """The start state and its arcs.

    A state that nothing leads to also has an arc to every boundary. By those arcs the boundaries
    are kept and found, even where only an added word will reach them.
    """
    boundaries = builder.boundaries
    start, keeper = builder.new_states(np.zeros(2)).tolist()
    sequels, every = np.arange(boundaries.n_phones + 2), np.arange(boundaries.total)
    opening = _arcs(np.full_like(sequels, start), boundaries.between(0 * sequels, sequels), 0)
    kept = _arcs(np.full_like(every, keeper), every, 0)
    return _joined([opening, kept, _arcs(ints([keeper]), ints([keeper]), 1)]), start


def _minimal_fst(builder: _Builder, arcs: _Arcs, start: int) -> tuple[Fst, Ints]:
    """Push the costs and merge equal states. Return the FST, with its span labels, and the spans.

    A state's look-ahead must not depend on the way there, so only states of one span may merge.
    Each span's number stands in as a final cost until the states have been merged.
    """
    boundaries, potentials, spans = builder.boundaries, builder.potentials(), builder.spans()
    inner = spans[boundaries.total :].astype(np.int64)
    examples, places = distinct(inner[:, 0] * (int(spans.max()) + 1) + inner[:, 1])
    numbers = np.append(np.arange(boundaries.total), boundaries.total + places)
    costs = arcs.costs + potentials[arcs.targets] - potentials[arcs.sources]
    order = np.argsort(arcs.sources, kind="stable")
    fields = (ints(field[order]) for field in (arcs.sources, arcs.targets, arcs.inputs))
    sources, targets, inputs = fields
    entries = ints(arcs.entries[order])
    fst = minimized(
        Fst(start, floats(numbers), sources, targets, inputs, entries, floats(costs[order]))
    )
    state_spans = ints(fst.final_costs)
    changes = (state_spans[fst.sources] != state_spans[fst.targets]) & (fst.outputs == 0)
    fst = replace(
        fst,
        outputs=np.where(changes, -1 - state_spans[fst.targets], fst.outputs),
        final_costs=floats(np.where(state_spans == boundaries.end, -_END_POTENTIAL, np.inf)),
    )
    return fst, ints(np.vstack([spans[: boundaries.total], inner[examples]]))


def build_hmm_tree(
    inventory: Inventory,
    entries: Sequence[Entry],
    words: tuple[str, ...],
    unigram_costs: Floats,
    silence: OptionalSilence,
    name: str,
    sequel_potentials: Floats | None = None,
) -> HmmTree:
    """Build the tree of some pronunciations.

    A tree of added words takes the `sequel_potentials` of the tree that it will join. Its labels
    then wait for each word's last phone, where the word pays the rest of its cost.
    """
    sorted_words, n_phones = _Pronunciations(entries, unigram_costs), len(inventory.phones)
    edges = np.searchsorted(sorted_words.firsts, np.arange(n_phones + 1))
    first_spans, is_main = ints(np.column_stack([edges[:-1], edges[1:]])), sequel_potentials is None
    if sequel_potentials is None:
        costs = np.minimum(sorted_words.span_costs(first_spans), _HIGHEST_BOUNDARY_POTENTIAL)
        sequel_potentials = floats([*costs, _PAUSE_POTENTIAL, _END_POTENTIAL])
    builder = _Builder(inventory, sequel_potentials, first_spans)
    opening, start = _entry_arcs(builder)
    parts = [
        *_word_arcs(builder, sorted_words, is_main),
        *_single_phone_arcs(builder, sorted_words),
    ]
    fst, spans = _minimal_fst(builder, _joined([opening, *parts]), start)

    labels, entry_numbers = builder.labels(), np.maximum(fst.outputs, 0)
    pron_costs = np.append(0, sorted_words.pron_costs + silence.gap_cost)[entry_numbers]
    pron_costs += silence.pause_cost * (labels[fst.inputs, Label.POSITION] == Position.PAUSE)
    outputs = np.where(
        fst.outputs > 0, np.append(0, sorted_words.words)[entry_numbers], fst.outputs
    )
    fst = replace(fst, outputs=ints(outputs))
    graph = add_self_loops(
        fst, floats(pron_costs), silence.gap_cost, labels, inventory, words, name
    )
    span_costs = sorted_words.span_costs(spans)
    return HmmTree(graph, spans, span_costs, sorted_words.words, sequel_potentials)
