"""Training speech. Whatever grows with its frames is kept in temporary files."""

import logging
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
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
from wfstfeat.arrays import Doubles, Floats, Ints, offsets_of
from wfstfeat.decoding.alignment import Alignment, best_path, report_unknown_words
from wfstfeat.decoding.decoder import WeightedGraph
from wfstfeat.errors import WfstfeatError
from wfstfeat.failures import refuse_failures
from wfstfeat.formats.language.lexicon import Lexicon
from wfstfeat.formats.speech.audio import sample_rate_of
from wfstfeat.formats.speech.data_dir import Utterance, reachable, read_transcribed
from wfstfeat.formats.storage.stored import Stored, View, picked
from wfstfeat.graph.transcript import TranscriptNetwork
from wfstfeat.hmm.inventory import Inventory
from wfstfeat.hmm.phones import Speller
from wfstfeat.parallel import Jobs, ordered_map
from wfstfeat.training.shards import Resident, Shards
from wfstfeat.training.stages import depends_on, once

log = logging.getLogger(__name__)

_WIDEBAND_RATE = 16000
_ALIGNED_TOGETHER = 16  # utterances in one job

# By utterance; None where the speech is too short for its words.
Alignments = Sequence[Alignment | None]


class Aligned(NamedTuple):
    inventory: Inventory
    alignments: Alignments


class Networks(NamedTuple):
    """Each utterance's phone network, and a number that the utterances with its words share."""

    numbers: Resident[int]
    networks: Resident[TranscriptNetwork]


@dataclass(frozen=True, eq=False)
class Corpus:
    folder: Path
    utterances: Sequence[Utterance]
    transcripts: Sequence[Sequence[str]]
    front_end: FrontEnd
    features: Sequence[Floats]  # A matrix is read from disk each time that it is asked for.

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
        features, lengths = Stored[Floats](), {}
        for one, matrix in extracted(front_end, utterances, jobs):
            features.append(matrix)
            lengths[one.id] = len(matrix)
            depends_on([f"{one.id} {one.speaker}".encode(), matrix.tobytes()])
        refuse_failures("and nothing was written")
        transcripts = list(compress(transcripts, (one.id in lengths for one in utterances)))
        utterances = [one for one in utterances if one.id in lengths]
        minutes = sum(lengths.values()) * front_end.frame_shift / 60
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
    def term_bounds(self) -> Doubles:
        """For each column of [x, x^2, 1], a bound on its sum over any of the frames."""
        squares = sum(np.square(matrix).sum(axis=0, dtype=float) for matrix in self.features)
        n_frames = float(self.offsets[-1])
        return np.hstack([np.sqrt(n_frames * squares), squares, n_frames])

    @cached_property
    def shards(self) -> Shards:
        return Shards(len(self.features))

    @cached_property
    def resident_features(self) -> Resident[Floats]:
        return Resident(self.features)

    @cached_property
    def speakers(self) -> list[list[int]]:
        """The indices of the utterances that share each fMLLR transform."""
        is_alone, groups = self.front_end.normalization == "utterance", defaultdict(list)
        for index, utterance in enumerate(self.utterances):
            groups[utterance.id if is_alone else utterance.speaker].append(index)
        return list(groups.values())

    def enough_of(self, members: Sequence[int]) -> list[int]:
        """Select as many of a speaker's utterances as adaptation needs."""
        lengths = {index: int(self.offsets[index + 1] - self.offsets[index]) for index in members}
        return list(evenly_enough(members, lengths.__getitem__, sum(lengths.values())))

    def subset(self, chosen: Sequence[int]) -> "Corpus":
        return replace(
            self,
            utterances=[self.utterances[i] for i in chosen],
            transcripts=[self.transcripts[i] for i in chosen],
            features=picked(self.features, chosen),
        )

    def columns(self, front_end: FrontEnd, kept: slice) -> "Corpus":
        """Keep the columns of the features that another front end would have made."""
        features = View(lambda matrix: matrix[:, kept], self.features)
        return replace(self, front_end=front_end, features=features)

    def networks(self, speller: Speller) -> Networks:
        known: dict[tuple[str, ...], int] = {}
        numbers = [known.setdefault(tuple(words), len(known)) for words in self.transcripts]
        distinct = Stored(TranscriptNetwork(words, speller) for words in known)
        return Networks(Resident(numbers), Resident(picked(distinct, numbers)))

    def followed_by(self, step: Step, *, is_cheap: bool = False) -> "Corpus":
        """A cheap step is done again whenever a matrix is read, which saves room on disk."""
        features = View(step, self.features) if is_cheap else Stored(map(step, self.features))
        return replace(self, front_end=self.front_end.followed_by(step), features=features)

    def adapted_by(self, step: Adaptation, jobs: Jobs) -> "Corpus":
        """Apply fMLLR without using the transcripts, just as decoding will."""
        speech = ([self.features[i] for i in self.enough_of(group)] for group in self.speakers)
        features, transforms = Stored[Floats](), ordered_map(step.transform, speech, jobs)
        for group, transform in zip(self.speakers, transforms, strict=True):
            for index in group:
                features.put(index, transform(self.features[index]))
        return replace(self, front_end=self.front_end.followed_by(step), features=features)

    def require_aligned(self, alignments: Alignments) -> None:
        if not any(alignments):
            raise WfstfeatError(
                f"{self.folder}: every recording is too short for its words; "
                "check that text and wav.scp belong together"
            )

    def aligned_frames(self, alignments: Alignments) -> Floats:
        """Concatenate the features of the utterances that could be aligned, in memory."""
        self.require_aligned(alignments)
        return np.concatenate(list(compress(self.features, alignments)))


def _align(
    features: Resident[Floats],
    networks: Networks,
    graphs: Resident[WeightedGraph],
    inventory: Inventory,
    scorer: Scorer,
    indices: Sequence[int],
) -> dict[int, Alignment | None]:
    found = {}
    for index in indices:
        if graphs.stored.has(number := networks.numbers.items[index]):
            weighted = graphs.items[number]
        else:
            weighted = WeightedGraph(networks.networks.items[index].graph(inventory))
            graphs.stored.put(number, weighted)
        path = best_path(scorer, weighted, features.items[index])
        found[index] = Alignment.of_path(path, weighted.graph) if path.complete else None
    return found


class CorpusAligner:
    """Aligns a corpus repeatedly. The graphs are made once, so the transitions stay fixed."""

    def __init__(
        self, corpus: Corpus, networks: Networks, inventory: Inventory, jobs: Jobs
    ) -> None:
        self._corpus, self._networks, self._inventory = corpus, networks, inventory
        self._jobs = jobs
        self._graphs = Resident(Stored[WeightedGraph]())  # made where they are needed

    def __call__(self, scorer: Scorer) -> Alignments:
        features, graphs = self._corpus.resident_features, self._graphs
        work = partial(_align, features, self._networks, graphs, self._inventory, scorer)
        inputs, alignments = (features, *self._networks), Stored[Alignment | None]()
        for found in self._corpus.shards.map(work, self._jobs, inputs, [graphs], _ALIGNED_TOGETHER):
            for index, alignment in found.items():
                alignments.put(index, alignment)
        return alignments


def align_corpus(corpus: Corpus, model: Model, lexicon: Lexicon, jobs: Jobs) -> Aligned:
    """Align with a finished model, which may need other features than the corpus has."""
    inventory, front_end = model.require_inventory(), model.require_front_end()
    speller = Speller(lexicon, inventory.phones)

    def align() -> Alignments:
        for_model = corpus
        if front_end != corpus.front_end:
            extract = Extractor(front_end, corpus.utterances).ready_for(jobs)
            features = Stored(ordered_map(extract, corpus.utterances, jobs))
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
