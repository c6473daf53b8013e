"""Forced alignment, which runs the ordinary decoder on the graph of one transcript."""

import logging
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from wfstfeat.acoustics.features.extraction import Extractor
from wfstfeat.acoustics.model import Model
from wfstfeat.acoustics.scorers.scorer import Scorer
from wfstfeat.arrays import Floats, Ints, ints
from wfstfeat.decoding.decoder import Decoder, SearchOptions, Trellis, WeightedGraph, word_lattice
from wfstfeat.decoding.transcriber import origin_of
from wfstfeat.errors import WfstfeatError, some_of
from wfstfeat.failures import surviving
from wfstfeat.formats.language.lexicon import Lexicon, read_lexicon
from wfstfeat.formats.speech.data_dir import Utterance
from wfstfeat.graph.graph import Graph, Label
from wfstfeat.graph.transcript import TranscriptNetwork
from wfstfeat.hmm.inventory import Context
from wfstfeat.hmm.phones import NO_PHONE, SILENCE, Speller
from wfstfeat.lattice.lattice import Lattice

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


def load_for_alignment(model_path: Path, lexicon_path: Path) -> tuple[Model, Speller]:
    """The model, and the lexicon's pronunciations in that model's phones."""
    model, lexicon = Model.load(model_path), read_lexicon(lexicon_path)
    return model, Speller(lexicon, model.require_inventory().phones)


def align_all(
    model: Model,
    speller: Speller,
    utterances: Sequence[Utterance],
    transcripts: Sequence[Sequence[str]],
    jobs: int = 1,
) -> Iterator[Lattice]:
    """Align each utterance with its transcript, and give the result as a lattice of one path."""
    inventory = model.require_inventory()
    features = Extractor(model.front_end, utterances, model.scorer.dims)
    for word in sorted({word for words in transcripts for word in words}):
        speller(word)  # refuses a phone that the model lacks, before any output
    report_unknown_words(transcripts, speller.lexicon)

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
