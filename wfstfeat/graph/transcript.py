"""The graph of one known word sequence, for alignment. It is made directly, without OpenFst."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wfstfeat.arrays import floats, ints
from wfstfeat.formats.toolkits.openfst import Fst
from wfstfeat.graph.graph import Graph
from wfstfeat.graph.self_loops import add_self_loops, label_hmms
from wfstfeat.graph.silence import OptionalSilence
from wfstfeat.hmm.inventory import Inventory
from wfstfeat.hmm.phones import GARBAGE, SILENCE, Position, Speller, with_positions

_SILENCE = OptionalSilence()
_UNKNOWN_WORD = [(with_positions([GARBAGE]), 0.0)]


class _Phone(NamedTuple):
    phone: int
    position: Position
    word: int  # on a word's first phone, the word's place in the transcript, from 1; otherwise 0
    cost: float
    predecessors: list[int]  # the phones that this one can follow; 0 stands for the start


def _phone_network(words: Sequence[str], speller: Speller) -> tuple[list[_Phone], list[int]]:
    """Return the phones of every way to say the words, and the indices of the final phones."""
    phones = [_Phone(SILENCE, Position.PAUSE, 0, 0.0, [])]

    def with_pause(ends: list[int]) -> list[int]:
        phones.append(_Phone(SILENCE, Position.PAUSE, 0, _SILENCE.pause_cost, ends))
        return [*ends, len(phones) - 1]

    ends = with_pause([0])
    for number, word in enumerate(words, 1):
        word_ends = []
        for (first, *rest), cost in speller(word) or _UNKNOWN_WORD:
            phones.append(_Phone(*first, number, cost + _SILENCE.gap_cost, ends))
            for phone in rest:
                phones.append(_Phone(*phone, 0, 0.0, [len(phones) - 1]))
            word_ends.append(len(phones) - 1)
        ends = with_pause(word_ends)
    return phones, ends


class TranscriptNetwork:
    """A transcript's phones in context, with pronunciation variants and optional pauses.

    The network does not depend on a decision tree, so training can reuse it as the tree changes.
    Words that are not in the lexicon become the garbage phone.
    """

    def __init__(self, words: Sequence[str], speller: Speller) -> None:
        self._words = ("<eps>", *words)
        phones, ends = _phone_network(words, speller)
        followers: dict[int, list[int]] = defaultdict(list)
        for index, phone in enumerate(phones):
            for before in phone.predecessors:
                followers[before].append(index)
        for index in ends:
            followers[index].append(0)  # the end of the utterance, which counts as silence

        # Each phone is copied for each pair of left and right contexts. Copy 0 is the start.
        contexts: list[tuple[int, int, int, int]] = []  # with the columns of `Context`
        outputs, costs, links = [], [], []
        expecting: dict[tuple[int, int], list[int]] = defaultdict(list)  # by (phone, right context)
        expecting.update({(0, phones[index].phone): [0] for index in followers[0]})
        for index, (phone_id, position, word, cost, predecessors) in enumerate(phones):
            rights = sorted({phones[follower].phone for follower in followers[index]})
            for left in sorted({phones[before].phone for before in predecessors}):
                sources = [
                    copy
                    for before in predecessors
                    if phones[before].phone == left
                    for copy in expecting[before, phone_id]
                ]
                for right in rights:
                    contexts.append((left, right, position, phone_id))
                    outputs.append(word)
                    costs.append(cost)
                    expecting[index, right].append(len(contexts))
                    links += [(source, len(contexts)) for source in sources]
        self._contexts = ints(contexts)
        self._outputs = ints(outputs)
        self._costs = floats(costs)
        self._link_sources, self._link_targets = ints(links).T
        self._ends = ints([copy for index in ends if index for copy in expecting[index, SILENCE]])

    def graph(self, inventory: Inventory) -> Graph:
        """Expand each phone into its HMM."""
        # State s > 0 is the HMM state that hmms.inputs[s - 1] enters, so copy c ends at offsets[c].
        hmms = label_hmms(inventory, self._contexts)
        inner = np.delete(np.arange(len(hmms.inputs)), hmms.offsets[:-1])
        entered = self._link_targets - 1
        targets = ints(np.concatenate([hmms.offsets[entered], inner]) + 1)
        final_costs = np.full(len(hmms.inputs) + 1, np.inf, np.float32)
        final_costs[hmms.offsets[self._ends]] = 0
        outputs = np.zeros(len(targets), np.int32)
        pron_costs = np.zeros(len(targets), np.float32)
        outputs[: len(entered)] = self._outputs[entered]
        pron_costs[: len(entered)] = self._costs[entered]
        sources = ints(np.concatenate([hmms.offsets[self._link_sources], inner]))
        lm_costs = np.zeros_like(pron_costs)
        fst = Fst(0, final_costs, sources, targets, hmms.inputs[targets - 1], outputs, lm_costs)
        return add_self_loops(
            fst,
            pron_costs,
            _SILENCE.gap_cost,
            hmms.labels,
            inventory,
            self._words,
            "the transcript",
        )
