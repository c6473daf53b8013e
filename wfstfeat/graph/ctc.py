"""Building T∘L∘G, the decoding graph for a CTC network's tokens."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from wfstfeat.arrays import Bools, Indices, Ints, ints, sorted_set
from wfstfeat.formats.language.tokens import Tokens
from wfstfeat.formats.toolkits.openfst import Fst, arcs_leaving
from wfstfeat.graph.budget import Budget
from wfstfeat.graph.graph import Graph, Label, cost_columns
from wfstfeat.graph.language import Language
from wfstfeat.graph.pronunciations import PhoneSymbols
from wfstfeat.graph.token_lexicon import TokenSpeller, build_token_lg
from wfstfeat.hmm.phones import FIRST_TOKEN, NO_PHONE, SILENCE, Position, phone_set

CTC_WEIGHTS = {"am": 1.0, "lm": 0.5, "pron": 1.0, "words": -1.0}


class _Mode(IntEnum):
    """How a state of the graph was entered."""

    INSIDE = 0  # by a token inside a word or a pause, or by a blank
    ENDED = 1  # by the last token of a word; with the blank as its token, this is the start state
    PASSING = 2  # by an epsilon arc, so the state has no self-loop


def _without_end_arcs(fst: Fst, end: int) -> Fst:
    """Replace the arcs that read the end-of-utterance symbol with final costs."""
    is_end = fst.inputs == end
    final_costs = np.full(fst.n_states, np.inf, np.float32)
    final_costs[fst.sources[is_end]] = fst.costs[is_end] + fst.final_costs[fst.targets[is_end]]
    kept = ~is_end
    arcs = (fst.sources[kept], fst.targets[kept], fst.inputs[kept], fst.outputs[kept])
    return Fst(fst.start, final_costs, *arcs, fst.costs[kept])


class _Labels(NamedTuple):
    """The graph's input labels: epsilon, L's symbols, a blank that begins a pause, each unit."""

    table: Ints  # with the columns of `Label`
    pause: int  # the label of the blank that begins a pause
    first_plain: int  # label first_plain + u reads unit u and begins no token


def _label_table(symbols: PhoneSymbols, speller: TokenSpeller) -> _Labels:
    rows, tokens = [(-1, NO_PHONE, 0)], speller.tokens
    for phone, position in symbols.phones:
        unit = speller.separators[0] if phone == SILENCE else phone - FIRST_TOKEN
        rows.append((unit, phone, position))
    pause = len(rows)
    rows.append((tokens.blank, SILENCE, Position.PAUSE))
    rows += [(unit, NO_PHONE, 0) for unit in range(len(tokens.names))]
    return _Labels(ints(rows), pause, first_plain=pause + 1)


class _StateSpace:
    """The states of T∘LG. Each is (state of LG, mode, last token read), coded as one key."""

    def __init__(self, lg: Fst, arc_labels: Ints, forgets: Bools, tokens: Tokens) -> None:
        """`arc_labels` holds the row of the label table for each arc of `lg`.

        After an epsilon arc that `forgets`, the last token may be read again without a blank.
        """
        self._lg, self._forgets = lg, forgets
        self._blank = tokens.blank
        self._shape = (lg.n_states, len(_Mode), len(tokens.names))
        self._units = arc_labels[:, Label.UNIT].copy()
        self._emits = self._units >= 0
        ends_word = np.isin(arc_labels[:, Label.POSITION], (Position.FINAL, Position.WHOLE))
        self._modes = np.where(ends_word, _Mode.ENDED, _Mode.INSIDE)
        self._has_epsilons = np.bincount(lg.sources[~self._emits], minlength=lg.n_states) > 0
        # The passing states whose last token is also on one of their arcs, and so forbids that arc.
        self._restricted = sorted_set(
            self.key(lg.sources[self._emits], _Mode.PASSING, self._units[self._emits])
        )
        self.start = self.key(lg.start, _Mode.ENDED, tokens.blank)

    def key(self, state: Indices | int, mode: Indices | int, token: Indices | int) -> Indices:
        return np.asarray(np.ravel_multi_index((state, mode, token), self._shape))

    def split(self, keys: Indices) -> tuple[Indices, ...]:
        """Return the LG states, the modes and the last tokens of these keys."""
        return np.unravel_index(keys, self._shape)

    def follow_arcs(self, keys: Indices) -> tuple[Indices, Indices, Indices]:
        """Find the arcs of LG that these states may take: all that do not repeat the last token.

        Returns the arcs, the index in `keys` of each arc's source, and the key of its target.
        """
        states, _, last_tokens = self.split(keys)
        arcs, sources = arcs_leaving(self._lg, ints(states))
        allowed = self._units[arcs] != last_tokens[sources]
        arcs, sources = arcs[allowed], sources[allowed]
        lg_targets = self._lg.targets[arcs]
        targets = self.key(lg_targets, self._modes[arcs], np.maximum(self._units[arcs], 0))
        is_epsilon = ~self._emits[arcs]
        remembered = last_tokens[sources[is_epsilon]]
        remembered[self._forgets[arcs[is_epsilon]]] = self._blank
        targets[is_epsilon] = self._passing(lg_targets[is_epsilon], remembered)
        return arcs, sources, targets

    def _passing(self, states: Indices, last_tokens: Indices) -> Indices:
        """Return the keys of states that are entered by epsilon arcs.

        The last token is kept only if it may still forbid an arc, here or after a further epsilon.
        Otherwise the blank takes its place, so that such states are shared.
        """
        keys = self.key(states, _Mode.PASSING, last_tokens)
        is_restricted = self._restricted[np.searchsorted(self._restricted[:-1], keys)] == keys
        keeps_token = is_restricted | self._has_epsilons[states]
        return np.where(keeps_token, keys, self.key(states, _Mode.PASSING, self._blank))

    def all_keys(self) -> Indices:
        """Return the sorted keys of the states after a token or a blank, and their closure."""
        entered = self._lg.targets[self._emits]
        after_token = self.key(entered, self._modes[self._emits], self._units[self._emits])
        after_blank = self.key(np.append(entered, self._lg.start), _Mode.INSIDE, self._blank)
        keys = new = sorted_set(np.concatenate([[self.start], after_token, after_blank]))
        while len(new):
            states, _, _ = self.split(new)
            _, _, reached = self.follow_arcs(new[self._has_epsilons[states]])
            new = np.setdiff1d(sorted_set(reached), keys, assume_unique=True)
            keys = np.sort(np.append(keys, new))
        return keys


def _unread(tokens: Tokens, used: Ints) -> tuple[int, ...]:
    """The columns of the tokens that are no text, and are not in any word's spelling."""
    unused = set(range(len(tokens.names))) - set(used.tolist())
    return tuple(sorted(filter(tokens.is_silent, unused)))


def build_ctc_graph(speller: TokenSpeller, language: Language, budget: Budget) -> Graph:
    """Build T∘L∘G with the exact CTC topology, in which a token follows itself only across a blank.

    T is never built. Each state of LG is instead split by the token that was read last, and the
    resulting states have three kinds of arc: the arcs of LG, except those that would read the last
    token again; a self-loop, which lets that token last for more frames; and an arc that reads a
    blank, after which any token may follow. A blank after the last token of a word begins a pause,
    so a word lasts from its first token to its last.
    """
    tokens = speller.tokens
    blank = tokens.blank
    lg, entries, symbols = build_token_lg(speller, language, budget)
    lg = _without_end_arcs(lg, symbols.end)
    # Disambiguation symbols have the highest labels on both sides, and become epsilons.
    lg_inputs = np.where(lg.inputs < symbols.end, lg.inputs, 0)
    lg_entries = np.where(lg.outputs < len(entries.words), lg.outputs, 0)

    labels = _label_table(symbols, speller)
    is_garbage = lg.inputs == symbols.end + symbols.n_disambig
    space = _StateSpace(lg, labels.table[lg_inputs], is_garbage, tokens)
    keys = space.all_keys()
    states, modes, last_tokens = space.split(keys)

    arcs, arc_sources, arc_targets = space.follow_arcs(keys)

    loop_states = np.flatnonzero((modes != _Mode.PASSING) & (keys != space.start))
    loop_inputs = labels.first_plain + last_tokens[loop_states]

    is_ended = modes == _Mode.ENDED
    blank_sources = np.flatnonzero(is_ended | ((modes == _Mode.INSIDE) & (last_tokens != blank)))
    blank_targets = space.key(states[blank_sources], _Mode.INSIDE, blank)
    blank_inputs = np.where(is_ended[blank_sources], labels.pause, labels.first_plain + blank)

    target_keys = np.concatenate([arc_targets, keys[loop_states], blank_targets])
    padding = (0, len(loop_states) + len(blank_sources))  # These arcs have no word and no cost.
    fst = Fst(
        start=int(np.searchsorted(keys, space.start)),
        final_costs=lg.final_costs[states],
        sources=ints(np.concatenate([arc_sources, loop_states, blank_sources])),
        targets=ints(np.searchsorted(keys, target_keys)),
        inputs=ints(np.concatenate([lg_inputs[arcs], loop_inputs, blank_inputs])),
        outputs=np.pad(entries.words[lg_entries[arcs]], padding),
        costs=np.pad(lg.costs[arcs], padding),
    )
    pron_costs = entries.costs[lg_entries[arcs]]
    return Graph.from_fst(
        fst,
        cost_columns(CTC_WEIGHTS, len(fst.costs), lm=fst.costs, pron=pron_costs),
        cost_columns(CTC_WEIGHTS, fst.n_states, lm=fst.final_costs),
        fingerprint="ctc",
        n_units=len(tokens.names),
        words=language.words,
        phones=(*phone_set([]), *tokens.names),
        weights=dict(CTC_WEIGHTS),
        marks_words=True,
        labels=labels.table,
        blank=blank,
        unread=_unread(tokens, labels.table[1 : labels.pause, Label.UNIT]),
        name=language.name,
    )
