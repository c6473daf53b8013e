"""T∘L∘G: the graph for a CTC network's tokens.

It is exact: a token can follow itself only across a blank. So a state is a state of LG with the
token last read, which it may not read anew. A word lasts from its first token to its last.
"""

import numpy as np

from wfstfeat.arrays import Indices, ints, sorted_set
from wfstfeat.errors import WfstfeatError, some_of
from wfstfeat.formats.language.lexicon import Lexicon
from wfstfeat.formats.language.tokens import Tokens
from wfstfeat.formats.toolkits.openfst import Fst, arcs_leaving
from wfstfeat.graph.budget import Budget
from wfstfeat.graph.graph import Graph
from wfstfeat.graph.language import Language
from wfstfeat.graph.pronunciations import Pauses, build_lg
from wfstfeat.hmm.phones import (
    NO_PHONE,
    SILENCE,
    Position,
    Speller,
    Spelling,
    phone_set,
    with_positions,
)

CTC_WEIGHTS = {"am": 1.0, "lm": 0.5, "pron": 1.0, "words": -1.0}

_FIRST_TOKEN = len(phone_set([]))  # as a phone
# A state has read its token inside a word, or at the end of one; or it came over an epsilon arc,
# and has no loop. With the blank as its token, the second is the start.
_INSIDE, _ENDED, _PASSING = range(3)


class TokenSpeller(Speller):
    def __init__(self, lexicon: Lexicon, tokens: Tokens) -> None:
        super().__init__(lexicon, (*phone_set([]), *tokens.names))
        self.tokens = tokens
        self._columns = {name: column for column, name in enumerate(tokens.names)}
        del self._columns[tokens.names[tokens.blank]]

    @property
    def spoken_phones(self) -> list[int]:
        return [_FIRST_TOKEN + c for c in self._columns.values() if c != self.tokens.separator]

    def __call__(self, word: str) -> list[tuple[Spelling, float]]:
        variants = []
        for names, cost, line in self.lexicon.pronunciations(word):
            if unknown := [name for name in names if name not in self._columns]:
                raise WfstfeatError(
                    f"{self.lexicon.path}:{line}: {word} uses {unknown[0]}, which is no token of "
                    f"{self.tokens.path}; respell it with those ({some_of(self._columns, 30)})"
                )
            columns = [self._columns[name] for name in names]
            if len(columns) > 1 and columns[-1] == self.tokens.separator:  # as flashlight writes
                columns.pop()
            variants.append((with_positions([_FIRST_TOKEN + c for c in columns]), cost))
        return variants


def _without_end_arcs(fst: Fst, end: int) -> Fst:
    is_end, final_costs = fst.inputs == end, np.full(fst.n_states, np.inf, np.float32)
    final_costs[fst.sources[is_end]] = fst.costs[is_end] + fst.final_costs[fst.targets[is_end]]
    kept = ~is_end
    arcs = (fst.sources[kept], fst.targets[kept], fst.inputs[kept], fst.outputs[kept])
    return Fst(fst.start, final_costs, *arcs, fst.costs[kept])


def build_ctc_graph(speller: TokenSpeller, language: Language, budget: Budget) -> Graph:
    tokens = speller.tokens
    pauses = Pauses.NONE if tokens.separator is None else Pauses.BETWEEN_WORDS
    lg, entries, symbols = build_lg(speller, language, pauses, budget)
    lg, n_units, blank = _without_end_arcs(lg, symbols.end), len(tokens.names), tokens.blank

    # The labels are epsilon, L's symbols, a blank that begins a pause, and then each unit.
    rows = [(-1, NO_PHONE, 0)]
    for phone, position in symbols.phones:
        unit = (tokens.separator or 0) if phone == SILENCE else phone - _FIRST_TOKEN
        rows.append((unit, phone, position))
    pause_label, first_plain = len(rows), len(rows) + 1
    rows += [(blank, SILENCE, Position.PAUSE), *((unit, NO_PHONE, 0) for unit in range(n_units))]
    labels, inputs = ints(rows), np.where(lg.inputs < symbols.end, lg.inputs, 0)
    units, is_epsilon = labels[inputs, 0], inputs == 0
    modes = np.where(np.isin(labels[inputs, 2], (Position.FINAL, Position.WHOLE)), _ENDED, _INSIDE)
    shape = (lg.n_states, 3, n_units)

    def key(state: Indices | int, mode: Indices | int, token: Indices | int) -> Indices:
        return np.asarray(np.ravel_multi_index((state, mode, token), shape))

    readable = sorted_set(key(lg.sources[~is_epsilon], _PASSING, units[~is_epsilon]))
    passes_on = np.bincount(lg.sources[is_epsilon], minlength=lg.n_states) > 0

    def followed(keys: Indices) -> tuple[Indices, Indices, Indices]:
        """LG's arcs that those states may take, the place of each one's state, and its target."""
        states, _, last = np.unravel_index(keys, shape)
        arcs, places = arcs_leaving(lg, ints(states))
        arcs, places = arcs[allowed := units[arcs] != last[places]], places[allowed]
        ends, silent = lg.targets[arcs], is_epsilon[arcs]
        targets = key(ends, modes[arcs], np.maximum(units[arcs], 0))
        passing = key(ends[silent], _PASSING, last[places[silent]])
        matters = passes_on[ends[silent]] | (
            readable[np.searchsorted(readable[:-1], passing)] == passing
        )
        targets[silent] = np.where(matters, passing, key(ends[silent], _PASSING, blank))
        return arcs, places, targets

    start = key(lg.start, _ENDED, blank)
    entered = key(lg.targets[~is_epsilon], modes[~is_epsilon], units[~is_epsilon])
    resting = key(np.append(lg.targets[~is_epsilon], lg.start), _INSIDE, blank)
    keys = new = sorted_set(np.concatenate([[start], entered, resting]))
    while len(new):
        reached = sorted_set(followed(new[passes_on[new // (3 * n_units)]])[2])
        new = np.setdiff1d(reached, keys, assume_unique=True)
        keys = np.sort(np.append(keys, new))

    states, mode, last = np.unravel_index(keys, shape)
    arcs, places, targets = followed(keys)
    looping = np.flatnonzero((mode != _PASSING) & (keys != start))
    leaving = np.flatnonzero((mode == _ENDED) | ((mode == _INSIDE) & (last != blank)))
    targets = np.concatenate([targets, keys[looping], key(states[leaving], _INSIDE, blank)])
    blanks = np.where(mode[leaving] == _ENDED, pause_label, first_plain + blank)
    outputs = np.where(lg.outputs < len(entries.words), lg.outputs, 0)[arcs]
    costs, final_costs = (
        np.zeros((len(targets), 3), np.float32),
        np.zeros((len(keys), 3), np.float32),
    )
    costs[: len(arcs), 1], costs[: len(arcs), 2] = lg.costs[arcs], entries.costs[outputs]
    final_costs[:, 1] = lg.final_costs[states]
    fst = Fst(
        int(np.searchsorted(keys, start)),
        final_costs[:, 1],
        ints(np.concatenate([places, looping, leaving])),
        ints(np.searchsorted(keys, targets)),
        ints(np.concatenate([inputs[arcs], first_plain + last[looping], blanks])),
        np.pad(entries.words[outputs], (0, len(looping) + len(leaving))),
        costs[:, 1],
    )
    return Graph.from_fst(
        fst,
        costs,
        final_costs,
        fingerprint="ctc",
        n_units=n_units,
        words=language.words,
        phones=(*phone_set([]), *tokens.names),
        weights=dict(CTC_WEIGHTS),
        marks_words=True,
        labels=labels,
        blank=blank,
        name=language.name,
    )
