"""Building H∘C∘L∘G, the decoding graph for an HMM acoustic model.

Only G's costs pass through determinization, so the costs that come out are the `lm` column. The
other columns are computed from the labels afterwards.
"""

from dataclasses import replace
from math import inf

import numpy as np

from wfstfeat.arrays import Ints, floats, ints, offsets_of, owners
from wfstfeat.formats.toolkits.openfst import Fst
from wfstfeat.graph.algebra import compose, compose_and_optimize
from wfstfeat.graph.budget import Budget
from wfstfeat.graph.graph import Graph, Label
from wfstfeat.graph.language import Language
from wfstfeat.graph.pronunciations import PhoneSymbols, Rows, build_lg
from wfstfeat.graph.self_loops import LabelledHmms, add_self_loops, label_hmms
from wfstfeat.graph.silence import OptionalSilence
from wfstfeat.hmm.inventory import Inventory
from wfstfeat.hmm.phones import SILENCE, Position, Speller


def _distinct_hmms(inventory: Inventory, symbols: PhoneSymbols) -> tuple[Ints, LabelledHmms]:
    """Find the distinct HMMs of all phones in all contexts.

    Returns a table of HMM numbers, counted from 1 and indexed by phone symbol, left phone and right
    phone, and the HMMs themselves.
    """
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


def _context_fst(hmm_numbers: Ints, symbols: PhoneSymbols) -> Fst:
    """Build C, which maps HMMs to phone symbols.

    A state is a phone with its left context. An arc reads that phone's HMM and writes the next
    phone, so the output is one phone ahead. The input labels are the HMMs, then a disambiguation
    symbol for the first arc (Kaldi's #-1), then L's disambiguation symbols.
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

    phone_of = ints([phone for phone, _ in symbols.phones])
    all_symbols = np.arange(n_symbols)
    states = 2 + np.arange(len(centres))[:, None]
    by_right = hmm_numbers[centres, lefts]
    start_symbol = hmm_numbers.max() + 1
    disambig = np.arange(1, symbols.n_disambig + 1)
    non_final = np.append(states, start)[:, None]

    # Each group of arcs is (sources, targets, inputs, outputs), broadcast against each other.
    first_phone = (start, state_of[:, SILENCE], start_symbol, all_symbols + 1)
    next_phone = (states, state_of[:, phone_of[centres]].T, by_right[:, phone_of], all_symbols + 1)
    last_phone = (states, final, by_right[:, [SILENCE]], symbols.end)
    disambig_loops = (non_final, non_final, start_symbol + disambig, symbols.end + disambig)
    groups = [
        np.broadcast_arrays(*group)
        for group in (first_phone, next_phone, last_phone, disambig_loops)
    ]
    sources, targets, inputs, outputs = (
        ints(np.concatenate([part.ravel() for part in field]))
        for field in zip(*groups, strict=True)
    )
    final_costs = floats([inf, 0] + [inf] * len(centres))
    return Fst(start, final_costs, sources, targets, inputs, outputs, floats(np.zeros(len(inputs))))


def _hmm_fst(hmms: LabelledHmms, n_disambig: int) -> Fst:
    """Build H without self-loops.

    Its disambiguation symbols are the input labels past the end of the graph's label table.
    """
    rows: Rows = []
    n_states, n_hmms = 1, len(hmms.offsets) - 1
    for number, inputs in enumerate(np.split(hmms.inputs, hmms.offsets[1:-1]), 1):
        states = [0, *range(n_states, n_states + len(inputs) - 1), 0]
        n_states += len(inputs) - 1
        rows += [
            (states[i], states[i + 1], label, 0 if i else number, 0)
            for i, label in enumerate(inputs.tolist())
        ]
    rows += [(0, 0, len(hmms.labels) + k, n_hmms + 1 + k, 0) for k in range(n_disambig)]
    return Fst.from_rows(0, [0] + [inf] * (n_states - 1), rows)


def build_graph(
    inventory: Inventory,
    speller: Speller,
    language: Language,
    silence: OptionalSilence,
    budget: Budget,
) -> Graph:
    """Compose and optimize HCLG, remove its disambiguation symbols, and add the self-loops."""
    fst, entries, symbols = build_lg(speller, language, budget)
    hmm_numbers, hmms = _distinct_hmms(inventory, symbols)
    fst = budget.after("CLG", compose(_context_fst(hmm_numbers, symbols), fst))
    fst = compose_and_optimize(_hmm_fst(hmms, symbols.n_disambig + 1), fst)
    budget.after("HCLG without self-loops", fst)

    # Disambiguation symbols have the highest labels on both sides, and become epsilons.
    inputs = np.where(fst.inputs < len(hmms.labels), fst.inputs, 0)
    outputs = np.where(fst.outputs < len(entries.words), fst.outputs, 0)
    begins_pause = hmms.labels[inputs, Label.POSITION] == Position.PAUSE
    pron_costs = (
        entries.costs[outputs]
        + np.where(outputs != 0, silence.gap_cost, 0.0)
        + np.where(begins_pause, silence.pause_cost, 0.0)
    )
    fst = replace(fst, inputs=inputs, outputs=entries.words[outputs])
    return add_self_loops(
        fst, pron_costs, silence.gap_cost, hmms.labels, inventory, language.words, language.name
    )
