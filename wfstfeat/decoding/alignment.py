"""Alignment for training, which runs the ordinary decoder on the graph of one exact transcript."""

import logging
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from wfstfeat.acoustics.scorers.scorer import Scorer
from wfstfeat.arrays import Floats, Ints, ints
from wfstfeat.decoding.decoder import Decoder, SearchOptions, Trellis, WeightedGraph
from wfstfeat.errors import some_of
from wfstfeat.formats.language.lexicon import Lexicon
from wfstfeat.graph.graph import Graph, Label
from wfstfeat.hmm.inventory import Context
from wfstfeat.hmm.phones import NO_PHONE, SILENCE

log = logging.getLogger(__name__)

_BLOCK_FRAMES = 48
_BEAMS = (12.0, 50.0, np.inf)  # the next beam is tried if no path reaches a final state


@dataclass(frozen=True)
class Alignment:
    """The tied state of each frame of an utterance, and the phones that those states belong to."""

    units: Ints  # by frame
    starts: Ints  # the first frame of each phone
    contexts: Ints  # by phone, in the columns of Context

    @property
    def durations(self) -> Ints:
        return ints(np.diff(self.starts, append=len(self.units)))

    @classmethod
    def of_phones(cls, units: Ints, starts: Ints, phones: Ints, positions: Ints) -> "Alignment":
        padded = np.concatenate([[SILENCE], phones, [SILENCE]])
        columns = {
            Context.LEFT: padded[:-2],
            Context.RIGHT: padded[2:],
            Context.POSITION: positions,
            Context.PHONE: phones,
        }
        return cls(units, starts, ints(np.column_stack([columns[name] for name in Context])))

    @classmethod
    def of_path(cls, path: Trellis, graph: Graph) -> "Alignment":
        inputs = graph.inputs[path.arcs]
        labels = graph.labels[inputs[inputs != 0]]
        starts = ints(np.flatnonzero(labels[:, Label.PHONE] != NO_PHONE))
        phones, positions = labels[starts, Label.PHONE], labels[starts, Label.POSITION]
        return cls.of_phones(ints(labels[:, Label.UNIT]), starts, phones, positions)


def best_path(scorer: Scorer, graph: WeightedGraph, features: Floats) -> Trellis:
    """The Viterbi path. It is incomplete only if the speech is too short for the words."""
    for beam in _BEAMS:
        decoder = Decoder(graph, SearchOptions(beam, min_active=0, lattice_beam=0))
        for first in range(0, len(features), _BLOCK_FRAMES):
            block = features[first : first + _BLOCK_FRAMES]
            units = decoder.units_within(len(block))
            decoder.advance(scorer.log_scores(block, units), units)
        if (path := decoder.trellis()).complete:
            break
    return path


def report_unknown_words(transcripts: Sequence[Sequence[str]], lexicon: Lexicon) -> None:
    counts = Counter(word for words in transcripts for word in words)
    lexicon.report_guesses(counts)
    unknown = {word: n for word, n in counts.most_common() if not lexicon.pronunciations(word)}
    if unknown:
        log.warning(
            f"{sum(unknown.values())} of {counts.total()} spoken words are not in {lexicon.path}, "
            f"and take the garbage model: {some_of(f'{w} ({n})' for w, n in unknown.items())}"
        )
