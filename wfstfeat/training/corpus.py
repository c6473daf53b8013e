"""Training speech, held in memory."""

import logging
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from wfstfeat.acoustics.features.adaptation import Adaptation, evenly_enough
from wfstfeat.acoustics.features.extraction import Extractor, extracted
from wfstfeat.acoustics.features.front_end import FrontEnd, Normalization
from wfstfeat.acoustics.features.mfcc import Mfcc
from wfstfeat.acoustics.features.steps import Step
from wfstfeat.acoustics.model import Model
from wfstfeat.acoustics.scorers.scorer import Scorer
from wfstfeat.arrays import Floats, Ints, offsets_of
from wfstfeat.decoding.alignment import Alignment, best_path, report_unknown_words
from wfstfeat.decoding.decoder import WeightedGraph
from wfstfeat.errors import WfstfeatError
from wfstfeat.failures import refuse_failures
from wfstfeat.formats.language.lexicon import Lexicon
from wfstfeat.formats.speech.audio import sample_rate_of
from wfstfeat.formats.speech.data_dir import Utterance, reachable, read_transcribed
from wfstfeat.graph.transcript import TranscriptNetwork
from wfstfeat.hmm.inventory import Inventory
from wfstfeat.hmm.phones import Speller
from wfstfeat.parallel import Jobs, ordered_map
from wfstfeat.training.stages import depends_on, once

log = logging.getLogger(__name__)

_WIDEBAND_RATE = 16000

# By utterance; None where the speech is too short for its words.
Alignments = list[Alignment | None]


class Aligned(NamedTuple):
    inventory: Inventory
    alignments: Alignments


@dataclass(frozen=True, eq=False)
class Corpus:
    folder: Path
    utterances: Sequence[Utterance]
    transcripts: Sequence[Sequence[str]]
    front_end: FrontEnd
    features: Sequence[Floats]

    @classmethod
    def extract(
        cls,
        folder: Path,
        utterances: Sequence[Utterance],
        transcripts: Sequence[Sequence[str]],
        front_end: FrontEnd,
        jobs: Jobs,
    ) -> "Corpus":
        """Compute the features. Bad utterances are all reported, before any training starts."""
        utterances = reachable(utterances, jobs)
        by_id = {one.id: matrix for one, matrix in extracted(front_end, utterances, jobs)}
        refuse_failures("and nothing was written")
        transcripts = list(compress(transcripts, (one.id in by_id for one in utterances)))
        utterances = [one for one in utterances if one.id in by_id]
        features = list(by_id.values())
        depends_on(
            f"{one.id} {one.speaker}".encode() + by_id[one.id].tobytes() for one in utterances
        )
        minutes = sum(map(len, features)) * front_end.frame_shift / 60
        log.info(f"{folder}: {len(utterances)} utterances, {minutes:.1f} minutes")
        return cls(folder, utterances, transcripts, front_end, features)

    @classmethod
    def read(
        cls, folder: Path, lexicon: Lexicon | None, front_end: FrontEnd, jobs: Jobs
    ) -> "Corpus":
        return cls.extract(folder, *read_training_set(folder, lexicon), front_end, jobs)

    @cached_property
    def offsets(self) -> Ints:
        return offsets_of([len(matrix) for matrix in self.features])

    @cached_property
    def speakers(self) -> list[list[int]]:
        """The indices of the utterances that share each fMLLR transform."""
        is_alone, groups = self.front_end.normalization == "utterance", defaultdict(list)
        for index, utterance in enumerate(self.utterances):
            groups[utterance.id if is_alone else utterance.speaker].append(index)
        return list(groups.values())

    def enough_of(self, members: Sequence[int]) -> list[int]:
        """Select as many of a speaker's utterances as adaptation needs."""
        lengths = {index: len(self.features[index]) for index in members}
        return list(evenly_enough(members, lengths.__getitem__, sum(lengths.values())))

    def subset(self, chosen: Sequence[int]) -> "Corpus":
        return replace(
            self,
            utterances=[self.utterances[i] for i in chosen],
            transcripts=[self.transcripts[i] for i in chosen],
            features=[self.features[i] for i in chosen],
        )

    def networks(self, speller: Speller) -> list[TranscriptNetwork]:
        """Return each utterance's phone network. Equal transcripts share a network."""
        made = {
            words: TranscriptNetwork(words, speller)
            for words in dict.fromkeys(map(tuple, self.transcripts))
        }
        return [made[tuple(words)] for words in self.transcripts]

    def followed_by(self, step: Step) -> "Corpus":
        features = [step(matrix) for matrix in self.features]
        return replace(self, front_end=self.front_end.followed_by(step), features=features)

    def adapted_by(self, step: Adaptation, jobs: Jobs) -> "Corpus":
        """Apply fMLLR without using the transcripts, just as decoding will."""
        speech = ([self.features[i] for i in self.enough_of(group)] for group in self.speakers)
        features, transforms = list(self.features), ordered_map(step.transform, speech, jobs)
        for group, transform in zip(self.speakers, transforms, strict=True):
            for index in group:
                features[index] = transform(features[index])
        return replace(self, front_end=self.front_end.followed_by(step), features=features)

    def aligned_frames(self, alignments: Alignments) -> Floats:
        """Concatenate the features of the utterances that could be aligned."""
        kept = [matrix for matrix, found in zip(self.features, alignments, strict=True) if found]
        if not kept:
            raise WfstfeatError(
                f"{self.folder}: every recording is too short for its words; "
                "check that text and wav.scp belong together"
            )
        return np.concatenate(kept)


class CorpusAligner:
    """Aligns a corpus repeatedly. The graphs are made once, so the transitions stay fixed."""

    def __init__(
        self,
        corpus: Corpus,
        networks: Sequence[TranscriptNetwork],
        inventory: Inventory,
        jobs: Jobs,
    ) -> None:
        self._corpus, self._jobs = corpus, jobs
        made = {one: WeightedGraph(one.graph(inventory)) for one in dict.fromkeys(networks)}
        self._graphs = [made[network] for network in networks]

    def __call__(self, scorer: Scorer) -> Alignments:
        def align(job: tuple[WeightedGraph, Floats]) -> Alignment | None:
            weighted, features = job
            path = best_path(scorer, weighted, features)
            return Alignment.of_path(path, weighted.graph) if path.complete else None

        work = zip(self._graphs, self._corpus.features, strict=True)
        return list(ordered_map(align, work, self._jobs))


def align_corpus(corpus: Corpus, model: Model, lexicon: Lexicon, jobs: Jobs) -> Aligned:
    """Align with a finished model, which may need other features than the corpus has."""
    inventory, front_end = model.require_inventory(), model.require_front_end()
    speller = Speller(lexicon, inventory.phones)

    def align() -> Alignments:
        for_model = corpus
        if front_end != corpus.front_end:
            extract = Extractor(front_end, corpus.utterances).ready_for(jobs)
            features = list(ordered_map(extract, corpus.utterances, jobs))
            for_model = replace(corpus, front_end=front_end, features=features)
        if not np.array_equal(for_model.offsets, corpus.offsets):
            raise WfstfeatError(f"{model.name}: has other frames; train it at the same sample rate")
        return CorpusAligner(for_model, for_model.networks(speller), inventory, jobs)(model.scorer)

    return Aligned(inventory, once("alignment", align, [Alignment]))


def mfcc_front_end(
    utterances: Sequence[Utterance], normalization: Normalization, sample_rate: int | None
) -> FrontEnd:
    """Make a new model's front end. The default rate is the first recording's, up to 16 kHz."""
    if utterances[0].archive_offset is not None:
        return FrontEnd(Mfcc(sample_rate or _WIDEBAND_RATE), normalization)
    for utterance in [] if sample_rate else utterances:
        with suppress(WfstfeatError, OSError):  # Feature extraction reports the error.
            sample_rate = min(sample_rate_of(utterance.sound), _WIDEBAND_RATE)
            break
    return FrontEnd(Mfcc(sample_rate or _WIDEBAND_RATE, dither=1.0), normalization)


def read_training_set(
    folder: Path, lexicon: Lexicon | None
) -> tuple[list[Utterance], list[tuple[str, ...]]]:
    """Read a data directory, and warn once about the words that the lexicon lacks."""
    utterances, transcripts = read_transcribed(folder)
    if lexicon:
        if not any(lexicon.pronunciations(word) for words in transcripts for word in words):
            raise WfstfeatError(f"{lexicon.path}: has none of the words in {folder / 'text'}")
        report_unknown_words(transcripts, lexicon)
    return utterances, transcripts
