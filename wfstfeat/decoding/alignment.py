"""Forced alignment: the same decoder, on the graph of a transcript."""

import logging
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from wfstfeat.acoustics.features.extraction import Extractor
from wfstfeat.acoustics.model import Model
from wfstfeat.acoustics.scorers.scorer import Scorer
from wfstfeat.arrays import Floats, Ints, ints
from wfstfeat.decoding.decoder import Decoder, SearchOptions, WeightedGraph
from wfstfeat.decoding.transcriber import origin_of
from wfstfeat.decoding.trellis import Trellis, word_lattice
from wfstfeat.errors import WfstfeatError, some_of
from wfstfeat.failures import surviving
from wfstfeat.formats.language.lexicon import Lexicon
from wfstfeat.formats.speech.data_dir import Utterance
from wfstfeat.graph.graph import Graph, Label
from wfstfeat.graph.transcript import TranscriptNetwork
from wfstfeat.hmm.phones import NO_PHONE, SILENCE, Speller
from wfstfeat.lattice.lattice import Lattice

log = logging.getLogger(__name__)

_BLOCK_FRAMES = 48
_BEAMS = (12.0, 50.0, np.inf)  # a wider one is tried if no path reaches the end


@dataclass(frozen=True)
class Alignment:
    units: Ints  # by frame
    starts: Ints  # the first frame of each phone
    contexts: Ints  # by phone, in the columns of Context

    @property
    def durations(self) -> Ints:
        return ints(np.diff(self.starts, append=len(self.units)))

    @classmethod
    def of_phones(cls, units: Ints, starts: Ints, phones: Ints, positions: Ints) -> "Alignment":
        padded = np.concatenate([[SILENCE], phones, [SILENCE]])
        return cls(
            units, starts, ints(np.column_stack([padded[:-2], padded[2:], positions, phones]))
        )

    @classmethod
    def of_path(cls, path: Trellis, graph: Graph) -> "Alignment":
        inputs = graph.inputs[path.arcs]
        labels = graph.labels[inputs[inputs != 0]]
        starts = ints(np.flatnonzero(labels[:, Label.PHONE] != NO_PHONE))
        return cls.of_phones(ints(labels[:, Label.UNIT]), starts, *labels[starts, Label.PHONE :].T)


def best_path(scorer: Scorer, graph: WeightedGraph, features: Floats) -> Trellis:
    """It is incomplete only if the speech is too short for the words."""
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


def align_all(
    model: Model,
    lexicon: Lexicon,
    utterances: Sequence[Utterance],
    transcripts: Sequence[Sequence[str]],
    jobs: int = 1,
) -> Iterator[Lattice]:
    """A lattice of one path for each utterance."""
    inventory = model.require_inventory()
    speller = Speller(lexicon, inventory.phones)
    features = Extractor(model.front_end, utterances, model.scorer.dims)
    for word in sorted({word for words in transcripts for word in words}):
        speller(word)  # refuses a phone that the model lacks, before any output
    report_unknown_words(transcripts, lexicon)

    def align(job: tuple[Utterance, Sequence[str]]) -> Lattice:
        utterance, words = job
        graph = TranscriptNetwork(words, speller).graph(inventory)
        weighted = WeightedGraph(graph, frame_shift=model.frame_shift)
        path = best_path(model.scorer, weighted, features(utterance))
        if not path.complete:
            raise WfstfeatError(
                f"{utterance.path}: {utterance.id} has more words than fit in its recording; "
                "correct it or leave it out"
            )
        return word_lattice(path, graph, weighted.schema, origin_of(utterance), beam=0)

    work = zip(utterances, transcripts, strict=True)
    return (lattice for _, lattice in surviving(align, work, lambda job: job[0].id, jobs))
