"""Viterbi training of GMM-HMMs: a flat start, monophones, then tied triphones."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from math import sqrt
from typing import Literal

import numpy as np

from wfstfeat.acoustics.model import Model
from wfstfeat.acoustics.scorers.gmm import Gmm
from wfstfeat.acoustics.scorers.scorer import Scorer
from wfstfeat.arrays import Floats, Ints
from wfstfeat.decoding.alignment import Alignment
from wfstfeat.errors import some_of
from wfstfeat.formats.language.lexicon import Lexicon
from wfstfeat.formats.storage.stored import Stored
from wfstfeat.hmm.inventory import Context, Inventory
from wfstfeat.hmm.phones import GARBAGE, SILENCE, Position, Speller, phone_set
from wfstfeat.parallel import Jobs
from wfstfeat.training import alignments as aligned
from wfstfeat.training.corpus import Aligned, Alignments, Corpus, CorpusAligner, Networks
from wfstfeat.training.gaussian.expectation import AlignedFrames
from wfstfeat.training.gaussian.mixtures import flat_gmm, split, update
from wfstfeat.training.gaussian.tree import grow_tree
from wfstfeat.training.stages import Stage, once

log = logging.getLogger(__name__)

_MIN_STATES, _MAX_STATES = 3, 5
_FRAMES_PER_STATE = 2.5
_STATES_BY_MEAN = (2, 8)  # the limits with `frames_per_state`
# With more states than this gives, the model overfits the training speakers.
_FRAMES_PER_SPLIT = 1200
_ADAPTED_FRAMES_PER_SPLIT = 600  # Adaptation removes much of what tells those speakers apart.
# The first monophones are trained on the shortest utterances, up to this many frames.
_FLAT_START_FRAMES = 250_000


@dataclass(frozen=True)
class HmmOptions:
    """Sizes that are None follow from the amount of speech."""

    context: Literal["mono", "tri"] = "tri"
    states: int | None = None
    gaussians: int | None = None
    mixtures: int | None = None  # Gaussians for each state, in place of a total
    word_positions: bool = True  # whether the tree may ask where a phone stands in its word
    seed: int = 0
    jobs: Jobs = 1
    tree: Inventory | None = None  # another model's tree, to use in place of a new one
    # if set, each phone's number of states follows from its mean duration
    frames_per_state: float | None = None
    adapts: bool = False  # whether the model will read speaker-adapted features


@dataclass(frozen=True)
class _Schedule:
    name: str
    iterations: int
    realign_before: Sequence[int]
    growth: range  # the mixtures grow after each of these iterations


_FLAT_START = _Schedule("flat start", 9, range(1, 9), range(3, 7))
_NEW_STATES = _Schedule("new states", 8, (2, 5, 7), range(5))
_MONOPHONE = _Schedule("mono", 16, (1, 3, 6, 9, 13), range(12))
_TRIPHONE = _Schedule("tri", 22, (6, 12, 17), range(0, 15))


def _states_by_median(alignments: Alignments, n_phones: int) -> Ints:
    """Give longer phones more states. Using the median duration leaves room for fast speech."""
    counts = np.full(n_phones, _MIN_STATES, np.int32)
    for phone, durations in aligned.phone_durations(alignments):
        counts[phone] = np.median(durations) // _FRAMES_PER_STATE
    return np.clip(counts, _MIN_STATES, _MAX_STATES)


def _states_by_mean(alignments: Alignments, n_phones: int, frames_per_state: float) -> Ints:
    counts = np.full(n_phones, _MIN_STATES, np.int32)
    for phone, durations in aligned.phone_durations(alignments):
        counts[phone] = np.clip(round(durations.mean() / frames_per_state), *_STATES_BY_MEAN)
    return counts


class HmmTrainer:
    """Uses GMMs to find the topology, tree and alignments for any kind of HMM."""

    def __init__(self, corpus: Corpus, speller: Speller, options: HmmOptions) -> None:
        self.corpus, self.speller, self.options = corpus, speller, options
        self.random = np.random.default_rng(options.seed)
        self.n_frames = int(corpus.offsets[-1])

    @cached_property
    def _networks(self) -> Networks:
        return self.corpus.networks(self.speller)

    def aligner(self, inventory: Inventory) -> CorpusAligner:
        return CorpusAligner(self.corpus, self._networks, inventory, self.options.jobs)

    def estimate(self, start: Aligned, gaussians: int, schedule: _Schedule) -> tuple[Gmm, Aligned]:
        """Run the schedule's EM iterations, with its realignments and its growth of mixtures."""
        inventory, alignments = start
        stage = Stage(schedule.name, [Gmm, Alignment], self.random)
        gmm, alignments = stage.state or (None, alignments)
        align = cache(lambda: self.aligner(inventory))
        if mixtures := self.options.mixtures:
            gaussians = mixtures * inventory.n_units
        frames = AlignedFrames(self.corpus, Aligned(inventory, alignments), self.options.jobs)
        if gmm is None:
            gmm = flat_gmm(frames.n_units, frames.dims)
            gmm, _ = update(gmm, frames.statistics(gmm))
        for iteration in stage.remaining(schedule.iterations):
            if iteration in schedule.realign_before:
                alignments = align()(gmm)
                realigned = Aligned(inventory, alignments)
                frames = AlignedFrames(self.corpus, realigned, self.options.jobs)
            statistics = frames.statistics(gmm)
            log.info(
                f"{schedule.name} {iteration + 1}/{schedule.iterations}: {gmm.n_units} states, "
                f"{len(gmm.weights)} Gaussians, log-likelihood "
                f"{statistics.log_likelihood / statistics.counts.sum():.3f} a frame"
            )
            gmm, unit_counts = update(gmm, statistics)
            if iteration in schedule.growth:
                progress = (schedule.growth.index(iteration) + 1) / len(schedule.growth)
                target = round(gmm.n_units + progress * (gaussians - gmm.n_units))
                gmm = split(gmm, unit_counts, target, self.random, evenly=bool(mixtures))
            stage.save((gmm, alignments))
        return gmm, Aligned(aligned.with_transitions(inventory, alignments), alignments)

    def flat_start(self, phones: tuple[str, ...], gaussians: int) -> tuple[Gmm, Aligned]:
        """Train rough monophones to measure the phones' durations, and then the real ones."""
        inventory = Inventory.monophone(phones, np.full(len(phones), _MIN_STATES, np.int32))
        pairs = zip(self.corpus.features, self.corpus.transcripts, strict=True)
        even = Stored(aligned.even_alignment(*pair, self.speller, inventory) for pair in pairs)
        _, (_, alignments) = self.estimate(Aligned(inventory, even), gaussians // 4, _FLAT_START)
        inventory = Inventory.monophone(phones, _states_by_median(alignments, len(phones)))
        alignments = Stored(a and aligned.evenly_within_phones(a, inventory) for a in alignments)
        return self.estimate(Aligned(inventory, alignments), gaussians, _MONOPHONE)

    def first_alignments(self) -> Aligned:
        subset = _shortest(self.corpus, _FLAT_START_FRAMES)
        trainer = HmmTrainer(subset, self.speller, replace(self.options, mixtures=None))
        phones = phone_set(self.speller.lexicon.phones())
        gmm, (inventory, _) = trainer.flat_start(phones, _monophone_gaussians(trainer.n_frames))
        return Aligned(
            inventory, once("alignment", lambda: self.aligner(inventory)(gmm), [Alignment])
        )

    def _with_new_states(self, start: Aligned, frames_per_state: float) -> Aligned:
        old, alignments = start
        counts = _states_by_mean(alignments, len(old.phones), frames_per_state)
        new = Inventory.monophone(old.phones, counts)
        start = Aligned(new, aligned.converted(alignments, old, new))
        return self.estimate(start, _monophone_gaussians(self.n_frames), _NEW_STATES)[1]

    def _grown_tree(self, old: Inventory, alignments: Alignments) -> Inventory:
        def labelled() -> Iterator[tuple[Floats, Ints, Ints]]:
            for indices, batch in aligned.in_batches(alignments):
                frames = np.concatenate([self.corpus.features[index] for index in indices])
                contexts = aligned.frame_contexts(batch)
                if not self.options.word_positions:
                    contexts[:, Context.POSITION] = Position.INTERNAL
                yield frames, old.unit_roots[aligned.frame_units(batch)], contexts

        self.corpus.require_aligned(alignments)
        per_split = _ADAPTED_FRAMES_PER_SPLIT if self.options.adapts else _FRAMES_PER_SPLIT
        usual = int(old.state_counts.sum()) + round(self.n_frames / per_split)
        return grow_tree(old, labelled(), self.options.states or usual)

    def tied_states(self, start: Aligned) -> Aligned:
        """Return the new model's tied states, and the alignments converted to those states."""
        options = self.options
        if options.frames_per_state and not options.tree:
            start = self._with_new_states(start, options.frames_per_state)
        old, alignments = start
        if options.tree:
            new = options.tree
        elif options.context == "mono":
            new = old.untied()
        else:
            new = once("tree", lambda: self._grown_tree(old, alignments), [Inventory])
        return Aligned(new, aligned.converted(alignments, old, new))

    def model(self, scorer: Scorer, last: Aligned) -> Model:
        """Assemble the model, and warn of skipped utterances and of untrained phones."""
        corpus, (inventory, alignments) = self.corpus, last
        pairs = zip(corpus.utterances, alignments, strict=True)
        if failed := [utterance.id for utterance, alignment in pairs if alignment is None]:
            log.warning(
                f"{corpus.folder}: too short for their words, and left out: {some_of(failed)}"
            )
        seen = {SILENCE, GARBAGE, *(phone for phone, _ in aligned.phone_durations(alignments))}
        if unseen := [name for i, name in enumerate(inventory.phones) if i not in seen]:
            log.warning(
                f"{corpus.folder}: never has these phones, which stay untrained: {some_of(unseen)}"
            )
        return Model(corpus.front_end, scorer, inventory, inventory.fingerprint)


def _monophone_gaussians(n_frames: int) -> int:
    return round(3 * sqrt(n_frames))


def _shortest(corpus: Corpus, max_frames: int) -> Corpus:
    lengths = np.diff(corpus.offsets)
    order = np.argsort(lengths, kind="stable")
    count = np.searchsorted(np.cumsum(lengths[order]), max_frames) + 1
    return corpus.subset(sorted(order[:count].tolist()))


def speller_for(lexicon: Lexicon, start: Aligned | None) -> Speller:
    return Speller(lexicon, start.inventory.phones if start else phone_set(lexicon.phones()))


def train_gmm(
    corpus: Corpus, lexicon: Lexicon, options: HmmOptions, start: Aligned | None = None
) -> Model:
    """Train a GMM-HMM from a flat start, or from another model's alignments of the corpus."""
    trainer = HmmTrainer(corpus, speller_for(lexicon, start), options)
    is_mono = not options.tree.uses_neighbours if options.tree else options.context == "mono"
    usual = _monophone_gaussians(trainer.n_frames) if is_mono else 18 * sqrt(trainer.n_frames)
    gaussians = options.gaussians or round(usual)
    if is_mono and not (start or options.frames_per_state):
        return trainer.model(*trainer.flat_start(phone_set(lexicon.phones()), gaussians))
    start = trainer.tied_states(start or trainer.first_alignments())
    schedule = replace(_TRIPHONE, name="mono" if is_mono else "tri")
    return trainer.model(*trainer.estimate(start, gaussians, schedule))
