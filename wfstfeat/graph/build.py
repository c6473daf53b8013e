"""H∘C∘L∘G.

Only G's costs pass through determinization, so they stay the `lm` column. The others follow from
labels afterwards.
"""

from dataclasses import replace
from math import inf

import numpy as np

from wfstfeat.arrays import Ints, floats, ints, offsets_of, owners
from wfstfeat.formats.toolkits.openfst import Fst
from wfstfeat.graph.algebra import compose, compose_and_optimize, from_openfst
from wfstfeat.graph.budget import Budget
from wfstfeat.graph.graph import Graph, Label
from wfstfeat.graph.language import Language
from wfstfeat.graph.pronunciations import Pauses, PhoneSymbols, Rows, build_lg
from wfstfeat.graph.self_loops import LabelledHmms, add_self_loops, label_hmms
from wfstfeat.graph.silence import OptionalSilence
from wfstfeat.hmm.inventory import Inventory
from wfstfeat.hmm.phones import SILENCE, Position, Speller


def _distinct_hmms(inventory: Inventory, symbols: PhoneSymbols) -> tuple[Ints, LabelledHmms]:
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


def _c(hmm_numbers: Ints, symbols: PhoneSymbols) -> Fst:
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
    rows: Rows = []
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


def build_graph(
    inventory: Inventory,
    speller: Speller,
    language: Language,
    silence: OptionalSilence,
    budget: Budget,
) -> Graph:
    fst, entries, symbols = build_lg(speller, language, Pauses.OPTIONAL, budget)
    hmm_numbers, hmms = _distinct_hmms(inventory, symbols)
    fst = budget.after("CLG", from_openfst(compose(_c(hmm_numbers, symbols), fst)))
    fst = compose_and_optimize(_h(hmms, symbols.n_markers + 1), fst)
    budget.after("HCLG without self-loops", fst)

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
