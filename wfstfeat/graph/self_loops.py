"""The last step of making a graph: self-loops and HMM transition costs."""

from dataclasses import dataclass

import numpy as np

from wfstfeat.arrays import Floats, Indices, Ints, floats, ints, sorted_set
from wfstfeat.formats.toolkits.openfst import Fst, arcs_leaving
from wfstfeat.graph.graph import Graph, Label
from wfstfeat.hmm.inventory import Context, Inventory
from wfstfeat.hmm.phones import NO_PHONE

DEFAULT_WEIGHTS = {"am": 1 / 12, "lm": 1.0, "pron": 1.0, "words": 0.0}
PHONE_WEIGHTS = DEFAULT_WEIGHTS | {"am": 1 / 8, "words": 0.4}  # from LibriSpeech's dev set

# A state entered by several units is split. Up to this many arcs are copied to each part; with
# more, the parts meet again over epsilon arcs, so that the search expands those arcs once.
_MAX_COPIED_ARCS = 3


@dataclass(frozen=True)
class LabelledHmms:
    """The HMMs of some phones in context, as runs of graph labels."""

    labels: Ints  # the graph's table; label 1 + u reads unit u and starts no phone
    offsets: Ints  # context c's HMM is entered by inputs[offsets[c]:offsets[c + 1]], in turn
    inputs: Ints


def label_hmms(inventory: Inventory, contexts: Indices) -> LabelledHmms:
    offsets, units = inventory.hmms(contexts)
    firsts = (units[offsets[:-1]], contexts[:, Context.PHONE], contexts[:, Context.POSITION])
    shape = (inventory.n_units, *inventory.questions.shape[1:] * 2)
    distinct, which = np.unique(np.ravel_multi_index(firsts, shape), return_inverse=True)
    plain = np.zeros((1 + inventory.n_units, len(Label)), np.int32)
    plain[:, Label.UNIT], plain[:, Label.PHONE] = np.arange(-1, inventory.n_units), NO_PHONE
    inputs = units + 1
    inputs[offsets[:-1]] = len(plain) + which
    starting = np.column_stack(np.unravel_index(distinct, shape))
    return LabelledHmms(ints(np.vstack([plain, starting])), offsets, inputs)


def add_self_loops(
    fst: Fst,
    pron_costs: Floats,
    final_pron_cost: float,
    labels: Ints,
    inventory: Inventory,
    words: tuple[str, ...],
    name: str,
) -> Graph:
    """Each arc of `fst` enters an HMM state, and its cost is the LM's.

    The arc reads the state's first frame and pays for leaving it. The loop sits on the arc's
    target, which therefore needs one copy for each unit that enters it.
    """
    width = inventory.n_units + 1
    entering = labels[fst.inputs, Label.UNIT]
    arrivals = fst.targets.astype(np.int64) * width + entering + 1  # (state, unit or none) as keys
    copies = sorted_set(np.append(arrivals, fst.start * width))
    is_hub = (np.bincount(copies // width, minlength=fst.n_states) > 1) & (
        np.bincount(fst.sources, minlength=fst.n_states) > _MAX_COPIED_ARCS
    )
    copies = sorted_set(np.append(copies, np.flatnonzero(is_hub) * width))
    states, units = ints(copies // width), ints(copies % width - 1)

    defers = is_hub[states] & (units >= 0)
    looping, deferring, own = (np.flatnonzero(mask) for mask in (units >= 0, defers, ~defers))
    arcs, places = arcs_leaving(fst, states[own])
    hubs = np.searchsorted(copies, states[deferring].astype(np.int64) * width)
    n_copied, n_added = len(arcs), len(looping) + len(deferring)

    costs = np.zeros((n_copied + n_added, 3), np.float32)
    costs[:n_copied, 0] = np.append(inventory.exit_costs, 0)[entering[arcs]]
    costs[n_copied:, 0][: len(looping)] = inventory.loop_costs[units[looping]]
    costs[:n_copied, 1], costs[:n_copied, 2] = fst.costs[arcs], pron_costs[arcs]
    final_costs = np.zeros((len(copies), 3), np.float32)
    final_costs[:, 1] = np.where(defers, np.inf, fst.final_costs[states])
    final_costs[:, 2] = final_pron_cost
    looped = Fst(
        start=int(np.searchsorted(copies, fst.start * width)),
        final_costs=floats(final_costs[:, 1]),
        sources=ints(np.concatenate([own[places], looping, deferring])),
        targets=ints(np.concatenate([np.searchsorted(copies, arrivals)[arcs], looping, hubs])),
        inputs=ints(np.concatenate([fst.inputs[arcs], units[looping] + 1, np.zeros_like(hubs)])),
        outputs=ints(np.concatenate([fst.outputs[arcs], np.zeros(n_added, np.int32)])),
        costs=costs[:, 1],
    )
    return Graph.from_fst(
        looped,
        costs,
        final_costs,
        fingerprint=inventory.fingerprint,
        n_units=inventory.n_units,
        words=words,
        phones=inventory.phones,
        weights=dict(DEFAULT_WEIGHTS),
        marks_words=True,
        labels=labels,
        name=name,
    )
