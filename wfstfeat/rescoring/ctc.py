"""Rescoring a lattice with a CTC network, which aligns the words' tokens for itself.

A CTC network marks each token with a spike, which need not lie where another system put the word.
So a word may end anywhere near its time in the lattice. The lattice is not expanded for that: an
arc is charged what it adds to the best alignment of the paths through its source node. That is the
exact Viterbi cost for the network's best path, and for any other path whose departures from it do
not move one another's boundaries.
"""

import logging
from collections.abc import Iterable
from itertools import pairwise

import numpy as np

from wfstfeat._ext.ctc_lattice import LatticeTrellis
from wfstfeat.acoustics.pretrained import NetworkAcoustics
from wfstfeat.arrays import Doubles, Floats, Ints, floats, ints, offsets_of, owners
from wfstfeat.errors import WfstfeatError, some_of
from wfstfeat.formats.language.scripts import has_unspaced
from wfstfeat.formats.language.tokens import SpelledLexicon, Tokens
from wfstfeat.formats.transcripts.tables import is_marker
from wfstfeat.lattice.lattice import Lattice
from wfstfeat.rescoring.speech import LENGTH_TOLERANCE, Speech, require_speech

log = logging.getLogger(__name__)

_DRIFT_SECONDS = 0.6  # between a word's end in the lattice and its last token's
_TOO_FAST = 1000.0  # the cost of an arc that has more tokens than frames
_GAP = -1  # a column that is added after the tokens': the likeliest of those without letters

Chain = tuple[tuple[int, bool], ...]  # each state's column, and whether the state is optional


class CtcAligner:
    """Gives the arcs of a lattice their costs, from one network's log scores."""

    def __init__(self, tokens: Tokens, frame_shift: float) -> None:
        self._tokens, self._frame_shift = tokens, frame_shift
        self._lexicon = SpelledLexicon(tokens)
        self._gaps = [column for column in range(len(tokens.names)) if not tokens.text(column)]
        self._has_warned = False

    def _spellings(self, word: str) -> list[list[int]]:
        """A word that the tokens cannot spell is read without the characters that they lack."""
        if is_marker(word):
            return []
        spell = self._lexicon.pronunciations
        if not (ways := spell(word)):
            if not self._has_warned:
                self._has_warned = True
                log.warning(
                    f"{self._tokens.path}: cannot spell some words, such as {word}, so they are "
                    "scored without the characters that it lacks"
                )
            kept = "".join(character for character in word if spell(character))
            ways = spell(kept) if kept else []
        return [self._tokens.columns_of(word, way[0], str(self._tokens.path)) for way in ways]

    def _chain(self, columns: list[int], word: str, may_repeat: bool) -> Chain:
        """The gap before a word, and then its tokens. Equal tokens need a blank between them."""
        blank, separator = self._tokens.blank, self._tokens.separator
        if separator is not None and not has_unspaced(word):
            states = [(blank, True), (separator, False), (_GAP, True)]
        else:
            states = [(_GAP, not may_repeat)]
        states.append((columns[0], False))
        for before, column in pairwise(columns):
            states += [(blank, column != before), (column, False)]
        return tuple(states)

    def _arc_chains(self, lattice: Lattice) -> list[list[Chain]]:
        """Each arc's spellings. A pause has no states, as the next word's gap reads its frames."""
        names = lattice.schema.words
        spellings = {w: self._spellings(names[w]) if w else [] for w in set(lattice.words.tolist())}
        last_tokens: list[set[int]] = [set() for _ in range(lattice.n_nodes)]
        chains: list[list[Chain]] = []
        arcs = zip(
            *(a.tolist() for a in (lattice.sources, lattice.targets, lattice.words)), strict=True
        )
        for source, target, word in arcs:
            ways, before = spellings[word], last_tokens[source]
            last_tokens[target] |= {way[-1] for way in ways} or before
            chains.append([self._chain(way, names[word], way[0] in before) for way in ways] or [()])
        return chains

    def _windows(self, lattice: Lattice, has_tokens: list[bool], last: int) -> tuple[Ints, Ints]:
        """For each node, the first and last boundary at which the word before it may end."""
        times = lattice.node_frames * lattice.schema.frame_shift
        drift = np.inf if lattice.schema.word_times == "none" else _DRIFT_SECONDS
        earliest, latest = (
            ints(np.clip((times + shift) / self._frame_shift + 1, 0, last)).tolist()
            for shift in (-drift, drift)
        )
        lows, highs = [0] + [last] * (lattice.n_nodes - 1), [0] * lattice.n_nodes
        arcs = zip(lattice.sources.tolist(), lattice.targets.tolist(), has_tokens, strict=True)
        for source, target, is_spoken in arcs:
            lows[target] = min(lows[target], earliest[target] if is_spoken else lows[source])
            highs[target] = max(highs[target], latest[target] if is_spoken else highs[source])
        return ints([*lows, last]), ints([*highs, last])

    def _frame_costs(self, blocks: Iterable[Floats], columns: Ints) -> Floats:
        """The costs of the columns. One more frame comes first, for the first word's gap."""
        gaps = self._gaps
        rows = [floats(np.where(np.isin(columns, [_GAP, *gaps]), 0, np.inf)[None])]
        rows += [-np.column_stack([b, b[:, gaps].max(axis=1)])[:, columns] for b in blocks]
        return floats(np.concatenate(rows))

    def arc_costs(self, lattice: Lattice, blocks: Iterable[Floats]) -> Doubles:
        """One more arc follows the lattice, and reads the frames after the last word."""
        by_arc = [*self._arc_chains(lattice), [((_GAP, False),), ()]]
        numbers: dict[Chain, int] = {}
        chains = ints([numbers.setdefault(c, len(numbers)) for ways in by_arc for c in ways])
        states = ints([state for chain in numbers for state in chain])
        columns, places = np.unique(states[:, 0], return_inverse=True)
        costs = self._frame_costs(blocks, columns)
        seconds, expected = (len(costs) - 1) * self._frame_shift, lattice.seconds
        if lattice.schema.word_times != "none" and abs(seconds - expected) > LENGTH_TOLERANCE:
            raise WfstfeatError(
                f"{lattice.origin.utterance}: its audio lasts {seconds:.2f} s, and its lattice "
                f"{expected:.2f} s; give the speech that the lattices were decoded from"
            )
        trellis = LatticeTrellis(
            costs,
            offsets_of([len(chain) for chain in numbers]),
            ints(places),
            states[:, 1].astype(np.uint8),
            *self._windows(lattice, [bool(ways[0]) for ways in by_arc[:-1]], len(costs)),
        )
        firsts = offsets_of([len(ways) for ways in by_arc])
        arcs = owners(firsts)
        sources = ints(np.append(lattice.sources, lattice.n_nodes - 1)[arcs])
        targets = ints(np.append(lattice.targets, lattice.n_nodes)[arcs])
        best = np.minimum.reduceat(trellis.best_through(sources, targets, chains), firsts[:-1])
        return _added_costs(lattice, best[:-1], self._tokens)


def _added_costs(lattice: Lattice, best_through: Doubles, tokens: Tokens) -> Doubles:
    if not np.isfinite(best_through).any():
        words = some_of(word.word for word in lattice.best().words)
        raise WfstfeatError(
            f"{lattice.origin.utterance}: {tokens.path} has too few frames to spell its words "
            f"({words}); give the speech that the lattices were decoded from"
        )
    best_through = np.minimum(best_through, best_through.min() + _TOO_FAST)
    by_node = np.full(lattice.n_nodes, np.inf)
    np.minimum.at(by_node, lattice.sources, best_through)
    by_node[0] = 0
    return np.asarray(best_through - by_node[lattice.sources])


class CtcStream:
    def __init__(self, acoustics: NetworkAcoustics) -> None:
        self._acoustics = acoustics
        self._aligner = CtcAligner(acoustics.tokens, acoustics.frame_shift)

    def __call__(self, lattice: Lattice, speech: Speech | None) -> tuple[Lattice, Doubles]:
        acoustics = self._acoustics
        speech = require_speech(acoustics.tokens.path, speech)
        scores = acoustics.read_alone(speech.utterance(lattice))
        return lattice, self._aligner.arc_costs(lattice, scores)
