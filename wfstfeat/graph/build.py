"""H∘C∘L∘G.

Only G's costs pass through determinization, so they stay the `lm` column. The others follow from
labels afterwards: L's outputs are entries, each a word with one pronunciation cost.
"""

import logging
from collections import Counter
from dataclasses import dataclass, replace
from math import inf

import numpy as np

from wfstfeat.arrays import Floats, Ints, floats, gather_runs, ints, offsets_of, owners
from wfstfeat.errors import WfstfeatError
from wfstfeat.formats.openfst import Fst
from wfstfeat.graph.algebra import OpenFst, compose, from_openfst, optimize, to_openfst
from wfstfeat.graph.graph import Graph, Label
from wfstfeat.graph.language import Language
from wfstfeat.graph.self_loops import LabelledHmms, add_self_loops, label_hmms
from wfstfeat.graph.silence import OptionalSilence
from wfstfeat.hmm.inventory import Inventory
from wfstfeat.hmm.phones import SILENCE, Position, Speller, Spelling

log = logging.getLogger(__name__)

_Rows = list[tuple[int, int, int, int, float]]


@dataclass(frozen=True)
class _Entries:
    """Entry 0 is none, and entries are sorted by word."""

    words: Ints
    costs: Floats
    spellings: list[tuple[int, Spelling]]  # each with its entry


@dataclass(frozen=True)
class _PhoneSymbols:
    """L's input labels: from 1, the phones; then the end of the utterance; then the markers."""

    phones: list[tuple[int, Position]]
    n_markers: int

    @property
    def end(self) -> int:
        return len(self.phones) + 1


def _find_entries(language: Language, speller: Speller) -> _Entries:
    ids = {(0, 0.0): 0}
    spellings = [
        (ids.setdefault((word, cost), len(ids)), spelling)
        for word in range(1, len(language.words))
        for spelling, cost in speller(language.words[word])
    ]
    return _Entries(ints([word for word, _ in ids]), floats([cost for _, cost in ids]), spellings)


def _g(language: Language, entries: _Entries) -> tuple[Fst, int]:
    """G with an arc for each entry of each word, and how many markers it has."""
    fst = language.fst
    n_markers = max(0, int(fst.inputs.max()) + 1 - len(language.words))
    counts = np.concatenate([np.bincount(entries.words), np.ones(n_markers, int)])
    labels, arcs = gather_runs(offsets_of(counts), fst.inputs)
    rewired = (fst.sources[arcs], fst.targets[arcs], labels, labels, fst.costs[arcs])
    return Fst(fst.start, fst.final_costs, *rewired), n_markers


def _l(entries: _Entries, n_g_markers: int) -> tuple[Fst, _PhoneSymbols]:
    """Positions keep one word from being a prefix of another, so only homophones need markers."""
    may_pause, must_speak, final = 0, 1, 2
    pause = (SILENCE, Position.PAUSE)
    phones = sorted({pause, *(phone for _, spelling in entries.spellings for phone in spelling)})
    labels = {phone: label for label, phone in enumerate(phones, 1)}
    end = len(phones) + 1
    rows: _Rows = [(may_pause, must_speak, labels[pause], 0, 0)]
    for state in (may_pause, must_speak):
        rows.append((state, final, end, 0, 0))
        for marker in range(n_g_markers):
            rows.append((state, must_speak, end + 1 + marker, len(entries.words) + marker, 0))

    homophones = Counter(spelling for _, spelling in entries.spellings)
    unmarked = homophones.copy()
    n_states = 3
    for entry, spelling in entries.spellings:
        inputs = [labels[phone] for phone in spelling]
        if homophones[spelling] > 1:
            inputs.append(end + n_g_markers + unmarked[spelling])
            unmarked[spelling] -= 1
        states = [*range(n_states, n_states + len(inputs) - 1), may_pause]
        n_states += len(inputs) - 1
        rows += [(state, states[0], inputs[0], entry, 0) for state in (may_pause, must_speak)]
        rows += [(states[i - 1], states[i], inputs[i], 0, 0) for i in range(1, len(inputs))]
    final_costs = [0 if state == final else inf for state in range(n_states)]
    symbols = _PhoneSymbols(phones, n_g_markers + max(homophones.values()))
    return Fst.from_rows(may_pause, final_costs, rows), symbols


def _distinct_hmms(inventory: Inventory, symbols: _PhoneSymbols) -> tuple[Ints, LabelledHmms]:
    """For each phone symbol, left phone and right phone, its HMM's number from 1; and the HMMs."""
    shape = (len(symbols.phones), len(inventory.phones), len(inventory.phones))
    centres, lefts, rights = np.indices(shape).reshape(3, -1)
    phones, positions = ints(symbols.phones)[centres].T
    hmms = label_hmms(inventory, np.column_stack([lefts, rights, positions, phones]))
    padded = np.zeros((len(centres), inventory.state_counts.max()), np.int32)
    rows = owners(hmms.offsets)
    padded[rows, np.arange(len(rows)) - hmms.offsets[rows]] = hmms.inputs
    distinct, numbers = np.unique(padded, axis=0, return_inverse=True)
    offsets = offsets_of((distinct > 0).sum(axis=1))
    return ints(numbers + 1).reshape(shape), LabelledHmms(
        hmms.labels, offsets, distinct[distinct > 0]
    )


def _c(hmm_numbers: Ints, symbols: _PhoneSymbols) -> Fst:
    """A state is a phone with its left context. It reads that phone's HMM as it writes the next.

    Its input labels are the HMMs, then a marker for the start, then L's markers.
    """
    start, final = 0, 1
    n_symbols, n_phones, _ = hmm_numbers.shape
    # Left contexts that make no difference to a phone share a state.
    state_of = np.zeros((n_symbols, n_phones), np.int32)
    centres: list[int] = []
    lefts: list[int] = []
    for centre, by_left in enumerate(hmm_numbers):
        _, examples, classes = np.unique(by_left, axis=0, return_index=True, return_inverse=True)
        state_of[centre] = 2 + len(centres) + classes.ravel()
        centres += [centre] * len(examples)
        lefts += examples.tolist()

    phone_of, every = ints(symbols.phones)[:, 0], np.arange(n_symbols)
    states, by_right = 2 + np.arange(len(centres))[:, None], hmm_numbers[centres, lefts]
    start_marker, markers = hmm_numbers.max() + 1, np.arange(1, symbols.n_markers + 1)
    waiting = np.append(states, start)[:, None]
    groups = [
        np.broadcast_arrays(*fields)
        for fields in (
            (start, state_of[:, SILENCE], start_marker, every + 1),
            (states, state_of[:, phone_of[centres]].T, by_right[:, phone_of], every + 1),
            (states, final, by_right[:, [SILENCE]], symbols.end),
            (waiting, waiting, start_marker + markers, symbols.end + markers),
        )
    ]
    sources, targets, inputs, outputs = (
        ints(np.concatenate([group[field].ravel() for group in groups])) for field in range(4)
    )
    final_costs = floats([inf, 0] + [inf] * len(centres))
    return Fst(start, final_costs, sources, targets, inputs, outputs, floats(np.zeros(len(inputs))))


def _h(hmms: LabelledHmms, n_markers: int) -> Fst:
    """Without self-loops. Markers are read as the labels past the graph's table."""
    rows: _Rows = []
    n_states, n_hmms = 1, len(hmms.offsets) - 1
    for number, inputs in enumerate(np.split(hmms.inputs, hmms.offsets[1:-1]), 1):
        states = [0, *range(n_states, n_states + len(inputs) - 1), 0]
        n_states += len(inputs) - 1
        rows += [
            (states[i], states[i + 1], label, 0 if i else number, 0)
            for i, label in enumerate(inputs.tolist())
        ]
    rows += [(0, 0, len(hmms.labels) + k, n_hmms + 1 + k, 0) for k in range(n_markers)]
    return Fst.from_rows(0, [0] + [inf] * (n_states - 1), rows)


def _reported(stage: str, fst: OpenFst) -> OpenFst:
    log.info(f"{stage}: {fst.num_states():,} states")
    return fst


def build_graph(
    inventory: Inventory, speller: Speller, language: Language, silence: OptionalSilence
) -> Graph:
    entries = _find_entries(language, speller)
    g, n_g_markers = _g(language, entries)
    lexicon_fst, symbols = _l(entries, n_g_markers)
    hmm_numbers, hmms = _distinct_hmms(inventory, symbols)

    chain = _reported("G", to_openfst(g))
    chain = _reported("LG", optimize(compose(lexicon_fst, chain)))
    chain = _reported("CLG", compose(_c(hmm_numbers, symbols), chain))
    if not chain.num_states():
        raise WfstfeatError(
            f"{language.name}: no sentence of it can be said with {speller.lexicon.path}"
        )
    chain = compose(_h(hmms, symbols.n_markers + 1), chain)
    fst = from_openfst(_reported("HCLG without self-loops", optimize(chain)))

    inputs = np.where(fst.inputs < len(hmms.labels), fst.inputs, 0)
    outputs = np.where(fst.outputs < len(entries.words), fst.outputs, 0)
    pron_costs = (
        entries.costs[outputs]
        + silence.gap_cost * (outputs != 0)
        + silence.pause_cost * (hmms.labels[inputs, Label.POSITION] == Position.PAUSE)
    )
    fst = replace(fst, inputs=inputs, outputs=entries.words[outputs])
    return add_self_loops(
        fst, pron_costs, silence.gap_cost, hmms.labels, inventory, language.words, language.name
    )
