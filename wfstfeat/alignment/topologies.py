"""What alignment needs to know of a kind of scores: HMM states, or a CTC network's tokens.

A topology lays out one word for the search, and turns log scores into margins over garbage.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from wfstfeat.acoustics.garbage import GarbageModel, score_scale
from wfstfeat.acoustics.scorers.scorer import Scorer
from wfstfeat.alignment.phone_graphs import START, PhoneGraph
from wfstfeat.arrays import Bools, Floats, Ints, ints
from wfstfeat.formats.language.tokens import Tokens
from wfstfeat.hmm.inventory import Inventory
from wfstfeat.hmm.phones import FIRST_TOKEN, GARBAGE, SILENCE, Position, phone_set

ENDED, FRESH = 0, 1  # the ports that every word has; see transcript_search.pyx
NO_LABEL = -1
_TAG_SHARE = 0.001  # of the usual cost of a frame of garbage

State = tuple[int, float, float]  # its column of margins, and the costs of entering and of staying
Context = tuple[int, int, int, int]  # in the order of `inventory.Context`


def label_of(phone: int, position: Position) -> int:
    return phone * len(Position) + position


PAUSE_LABEL = label_of(SILENCE, Position.PAUSE)


class Costs(NamedTuple):
    """In the units of margins. They were chosen on the dev sets of test-clean and Common Voice."""

    garbage: float  # how far the garbage model lies below a frame's best unit
    floor: float  # no frame of a word counts for less than this
    wait: float  # for leaving the transcript
    skip: float  # for leaving out words, besides
    toll: float  # well under what a word gains in poor speech
    filler: float  # for each frame of a word that has no pronunciation
    sound: float  # a sound is reported as untranscribed if a pause would fit it this much worse
    pronunciation: float  # the weight of the lexicon's costs
    even: float  # the fit at which a word is as likely wrong as right
    slope: float  # of the log odds that a word is right, against its fit


class Network(NamedTuple):
    """One word, with the pause before it. The nodes are the ports, and then the states."""

    n_ports: int
    states: list[State]
    arcs: list[tuple[int, int, int, float]]  # source, target, label, cost
    exits: list[tuple[int, int]]  # a node, and a port of the next word

    def add_states(self, states: list[State]) -> tuple[int, int]:
        """Append a chain of states, and return its first and last nodes."""
        first = self.n_ports + len(self.states)
        self.states.extend(states)
        last = first + len(states) - 1
        self.arcs.extend([(node, node + 1, NO_LABEL, 0.0) for node in range(first, last)])
        return first, last


class Frames(NamedTuple):
    margins: Floats  # frames x (units and two more columns: any sound, and a pause)
    garbage: Floats  # by frame: the log score that the margins are relative to
    heard: Ints  # by frame: the phone of the best unit


class Topology(Protocol):
    phones: tuple[str, ...]
    costs: Costs
    scale: float  # from log scores to margins
    is_ctc: bool

    def frames(self, scores: Floats) -> Frames: ...

    def network(
        self, before: PhoneGraph | None, word: PhoneGraph | None, after: PhoneGraph | None
    ) -> Network:
        """Lay out `word` between its neighbours. Without a word there is only the pause."""

    def fewest_frames(self, phones: tuple[int, ...]) -> int: ...


def _ports(before: PhoneGraph | None, after: PhoneGraph | None) -> dict[tuple[int, int], int]:
    """A port for each pair of phones that can meet with no pause between two words."""
    if not (before and after):
        return {}
    pairs = ((a, b) for a in sorted(before.last_phones) for b in sorted(after.first_phones))
    return {pair: port for port, pair in enumerate(pairs, FRESH + 1)}


def _filler(column: int, word: PhoneGraph, costs: Costs) -> State:
    """A state for any sound. A tag such as [music] may last for minutes, which a word may not."""
    return column, 0.0, costs.filler * (_TAG_SHARE if word.is_tag else 1)


def _with_margins(scores: Floats, garbage: Floats, pause: Floats, scale: float) -> Floats:
    margins = np.empty((len(scores), scores.shape[1] + 2), np.float32)
    np.subtract(scores, garbage[:, None], out=margins[:, :-2])
    margins[:, -2], margins[:, -1] = 0, pause - garbage
    if scale != 1:
        margins *= np.float32(scale)
    return margins


class HmmTopology:
    """Phones in context, across words too, with an optional pause in every gap."""

    is_ctc = False
    costs = Costs(
        garbage=5.0,
        floor=-8.0,
        wait=70,
        skip=90,
        toll=15,
        filler=0.3,
        sound=200,
        pronunciation=8,
        even=-1.7,
        slope=0.26,
    )

    def __init__(self, inventory: Inventory, scorer: Scorer) -> None:
        self.phones, self._inventory = inventory.phones, inventory
        self.scale = score_scale(scorer)
        self._garbage = GarbageModel.of_states(inventory, scorer, self.costs.garbage)
        costs = (inventory.exit_costs.tolist(), inventory.loop_costs.tolist())
        self._states: list[State] = list(zip(range(inventory.n_units), *costs, strict=True))
        self._hmms: dict[Context, list[State]] = {}
        [silence] = self._look_up([(SILENCE, SILENCE, Position.PAUSE, SILENCE)])
        # Staying in a pause is free, or a long one would cost more than leaving the transcript.
        self._pause = [(unit, entry_cost, 0.0) for unit, entry_cost, _ in silence]

    def frames(self, scores: Floats) -> Frames:
        garbage, silence, best = self._garbage(scores)
        heard = np.where(silence >= garbage, SILENCE, self._inventory.unit_phones[best])
        return Frames(_with_margins(scores, garbage, silence, self.scale), garbage, ints(heard))

    def fewest_frames(self, phones: tuple[int, ...]) -> int:
        return int(self._inventory.state_counts[list(phones or [GARBAGE])].sum())

    def _look_up(self, contexts: Sequence[Context]) -> list[list[State]]:
        if missing := [context for context in contexts if context not in self._hmms]:
            offsets, units = (array.tolist() for array in self._inventory.hmms(ints(missing)))
            for context, first, end in zip(missing, offsets, offsets[1:], strict=False):
                self._hmms[context] = [self._states[unit] for unit in units[first:end]]
        return [self._hmms[context] for context in contexts]

    def network(
        self, before: PhoneGraph | None, word: PhoneGraph | None, after: PhoneGraph | None
    ) -> Network:
        entries, exits = _ports(before, word), _ports(word, after)
        network = Network(FRESH + 1 + len(entries), [], [], [])
        first, paused = network.add_states(self._pause)
        network.arcs.append((ENDED, first, PAUSE_LABEL, 0.0))
        if not word:
            network.exits.append((paused, ENDED))
            network.arcs.sort()
            return network

        # sources[p][left] lists the nodes from which phone p is entered in that left context.
        sources: list[dict[int, list[int]]] = [defaultdict(list) for _ in word.phones]
        # Each phone is copied for each left context and each place that it can lead to.
        onward: list[list[tuple[int, int | None, int]]] = [[] for _ in word.phones]
        for index, (phone, _, _, predecessors) in enumerate(word.phones):
            for previous in predecessors:
                if previous != START:
                    onward[previous].append((phone, index, 0))
                    sources[index].setdefault(word.phones[previous].phone, [])
                    continue
                sources[index][SILENCE] += [FRESH, paused]
                for (left, right), port in entries.items():
                    if right == phone:
                        sources[index][left].append(port)
        for end in word.ends:
            onward[end].append((SILENCE, None, ENDED))
            last = word.phones[end].phone
            onward[end] += [(b, None, port) for (a, b), port in exits.items() if a == last]
        contexts = [
            (left, right, position, phone)
            for (phone, position, _, _), lefts, ways in zip(
                word.phones, sources, onward, strict=True
            )
            for left in lefts
            for right, _, _ in ways
        ]
        hmms = iter(self._look_up(contexts))
        filler = [_filler(self._inventory.n_units, word, self.costs)]
        filler *= 1 if word.is_tag else self.fewest_frames(())
        for (phone, position, cost, _), lefts, ways in zip(
            word.phones, sources, onward, strict=True
        ):
            label, cost = label_of(phone, position), cost * self.costs.pronunciation
            for nodes in lefts.values():
                for _, following, port in ways:
                    states = next(hmms)
                    first, last = network.add_states(filler if phone == GARBAGE else states)
                    network.arcs.extend([(node, first, label, cost) for node in nodes])
                    if following is None:
                        network.exits.append((last, port))
                    else:
                        sources[following][phone].append(last)
        network.arcs.sort()
        return network


class CtcTopology:
    """Tokens with optional blanks between them, which a repeated token needs.

    A pause reads any token that has no letters: the blank, the separator or punctuation.
    """

    is_ctc = True
    scale = 1.0
    costs = Costs(
        garbage=5.0,
        floor=-8.0,
        wait=12,
        skip=20,
        toll=6,
        filler=0.05,
        sound=12,
        pronunciation=1,
        even=-1.1,
        slope=0.5,
    )

    def __init__(self, tokens: Tokens) -> None:
        self.phones, self._blank = (*phone_set([]), *tokens.names), tokens.blank
        texts = map(tokens.text, range(len(tokens.names)))
        self._garbage = GarbageModel.of_tokens(texts, self.costs.garbage)
        self._is_silent: Bools = np.isin(np.arange(len(tokens.names)), self._garbage.pause_units)
        self._any_sound, self._pause = len(tokens.names), len(tokens.names) + 1

    def frames(self, scores: Floats) -> Frames:
        garbage, pause, best = self._garbage(scores)
        heard = np.where(self._is_silent[best], SILENCE, best + FIRST_TOKEN)
        return Frames(_with_margins(scores, garbage, pause, self.scale), garbage, ints(heard))

    def fewest_frames(self, phones: tuple[int, ...]) -> int:
        return max(len(phones), 1)

    def network(
        self, before: PhoneGraph | None, word: PhoneGraph | None, after: PhoneGraph | None
    ) -> Network:
        entries, exits = _ports(before, word), _ports(word, after)
        network = Network(FRESH + 1 + len(entries), [], [], [])
        paused, _ = network.add_states([(self._pause, 0.0, 0.0)])
        network.arcs.append((ENDED, paused, PAUSE_LABEL, 0.0))
        if not word:
            network.exits.append((paused, ENDED))
            return network
        nodes: list[int] = []  # of each token; the blank after it is the next node
        for index, (phone, position, cost, predecessors) in enumerate(word.phones):
            states = {
                SILENCE: [(self._pause, 0.0, 0.0)],
                GARBAGE: [_filler(self._any_sound, word, self.costs)],
            }.get(phone, [(phone - FIRST_TOKEN, 0.0, 0.0)])
            if index not in word.ends:
                states.append((self._blank, 0.0, 0.0))
            nodes.append(network.add_states(states)[0])
            sources = []
            for previous in predecessors:
                if previous == START:
                    sources += [FRESH, paused]
                    sources += [port for (a, b), port in entries.items() if a != b == phone]
                else:
                    sources.append(nodes[previous] + 1)
                    sources += [nodes[previous]] * (word.phones[previous].phone != phone)
            label, cost = label_of(phone, position), cost * self.costs.pronunciation
            network.arcs.extend([(source, nodes[index], label, cost) for source in sources])
            if index in word.ends:
                ports = [ENDED, *(port for (a, _), port in exits.items() if a == phone)]
                network.exits.extend([(nodes[index], port) for port in ports])
        network.arcs.sort()
        return network
