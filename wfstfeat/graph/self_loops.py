"""The last step of making a graph: self-loops and HMM transition costs."""

from dataclasses import dataclass

import numpy as np

from wfstfeat.arrays import Floats, Indices, Ints, floats, ints, sorted_set
from wfstfeat.formats.toolkits.openfst import Fst, arcs_leaving
from wfstfeat.graph.graph import Graph, Label, cost_columns
from wfstfeat.hmm.inventory import Context, Inventory
from wfstfeat.hmm.phones import NO_PHONE

DEFAULT_WEIGHTS = {"am": 1 / 12, "lm": 1.0, "pron": 1.0, "words": 0.0}
PHONE_WEIGHTS = DEFAULT_WEIGHTS | {"am": 1 / 8, "words": 0.4}  # tuned on LibriSpeech's dev set

# A state that is entered by several units is split into one copy for each unit. If the state has up
# to this many arcs, every copy gets them. With more arcs the state is a hub: its copies lead to one
# shared state over epsilon arcs, so that the search expands those arcs only once.
_MAX_COPIED_ARCS = 3


@dataclass(frozen=True)
class LabelledHmms:
    """The HMMs of some phones in context, each as a sequence of the graph's input labels."""

    labels: Ints  # the graph's label table; label 1 + u reads unit u and starts no phone
    offsets: Ints  # the HMM of context c is inputs[offsets[c]:offsets[c + 1]]
    inputs: Ints


def label_hmms(inventory: Inventory, contexts: Indices) -> LabelledHmms:
    """Look up the HMM of each context, and make the label table that these HMMs need.

    The first state of an HMM gets a label that also names its phone and position, from which the
    search recovers phone and word boundaries.
    """
    offsets, units = inventory.hmms(contexts)
    first_states = (units[offsets[:-1]], contexts[:, Context.PHONE], contexts[:, Context.POSITION])
    shape = (inventory.n_units, *inventory.questions.shape[1:] * 2)
    distinct, places = np.unique(np.ravel_multi_index(first_states, shape), return_inverse=True)
    plain = np.zeros((1 + inventory.n_units, len(Label)), np.int32)
    plain[:, Label.UNIT] = np.arange(-1, inventory.n_units)
    plain[:, Label.PHONE] = NO_PHONE
    inputs = units + 1
    inputs[offsets[:-1]] = len(plain) + places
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
    """Turn an FST without self-loops into a graph. The costs of `fst` are the LM's.

    Each emitting arc of `fst` enters an HMM state: it reads that state's first frame, and pays the
    cost of leaving the state. The self-loop goes on the arc's target, as with Kaldi's
    --reorder=true. The target therefore needs one copy for each unit that enters it.
    """
    # A copy is a pair of a state and the unit that enters it (-1 for none), coded as one number.
    width = inventory.n_units + 1
    entering = labels[fst.inputs, Label.UNIT]
    arrivals = fst.targets.astype(np.int64) * width + entering + 1
    copies = sorted_set(np.append(arrivals, fst.start * width))
    is_hub = (np.bincount(copies // width, minlength=fst.n_states) > 1) & (
        np.bincount(fst.sources, minlength=fst.n_states) > _MAX_COPIED_ARCS
    )
    copies = sorted_set(np.append(copies, np.flatnonzero(is_hub) * width))
    states, units = ints(copies // width), ints(copies % width - 1)

    # The new arcs are the copied arcs, then the self-loops, then the epsilon arcs into hubs.
    defers = is_hub[states] & (units >= 0)
    looping = np.flatnonzero(units >= 0)
    deferring = np.flatnonzero(defers)
    own = np.flatnonzero(~defers)
    arcs, places = arcs_leaving(fst, states[own])
    hubs = np.searchsorted(copies, states[deferring].astype(np.int64) * width)
    n_added = len(looping) + len(deferring)

    exit_costs = np.append(inventory.exit_costs, 0)[entering[arcs]]  # Epsilon's unit is -1.
    am_costs = floats(np.concatenate([exit_costs, inventory.loop_costs[units[looping]]]))
    lm_costs = np.concatenate([floats(fst.costs[arcs]), np.zeros(n_added, np.float32)])
    final_lm_costs = floats(np.where(defers, np.inf, fst.final_costs[states]))
    looped = Fst(
        start=int(np.searchsorted(copies, fst.start * width)),
        final_costs=final_lm_costs,
        sources=ints(np.concatenate([own[places], looping, deferring])),
        targets=ints(np.concatenate([np.searchsorted(copies, arrivals)[arcs], looping, hubs])),
        inputs=ints(np.concatenate([fst.inputs[arcs], units[looping] + 1, np.zeros_like(hubs)])),
        outputs=ints(np.concatenate([fst.outputs[arcs], np.zeros(n_added, np.int32)])),
        costs=lm_costs,
    )
    return Graph.from_fst(
        looped,
        cost_columns(
            DEFAULT_WEIGHTS, len(lm_costs), am=am_costs, lm=lm_costs, pron=pron_costs[arcs]
        ),
        cost_columns(DEFAULT_WEIGHTS, len(copies), lm=final_lm_costs, pron=final_pron_cost),
        fingerprint=inventory.fingerprint,
        n_units=inventory.n_units,
        words=words,
        phones=inventory.phones,
        weights=dict(DEFAULT_WEIGHTS),
        marks_words=True,
        labels=labels,
        name=name,
    )
