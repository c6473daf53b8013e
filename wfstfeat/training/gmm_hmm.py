"""Viterbi training of GMM-HMMs: a flat start, monophones, then tied triphones."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import sqrt
from typing import Literal

import numpy as np

from wfstfeat.arrays import Floats, Ints, floats, ints, offsets_of, owners
from wfstfeat.decoding.alignment import Alignment, report_unknown_words
from wfstfeat.errors import WfstfeatError, some_of
from wfstfeat.formats.lexicon import Lexicon
from wfstfeat.hmm.inventory import Context, Inventory
from wfstfeat.hmm.phones import GARBAGE, SILENCE, Position, Speller, phone_set, with_positions
from wfstfeat.model import Model
from wfstfeat.parallel import Jobs
from wfstfeat.scorers.gmm import Gmm
from wfstfeat.training.corpus import Alignments, Corpus, CorpusAligner
from wfstfeat.training.mixtures import accumulate, flat_gmm, split, update
from wfstfeat.training.tree import grow_tree

log = logging.getLogger(__name__)

_MIN_STATES, _MAX_STATES = 3, 5
_FRAMES_PER_STATE = 2.5
_FRAMES_PER_SPLIT = 1200  # more states than this fit the training speakers, and no others
_MIN_UNIT_FRAMES = 10  # a unit with fewer learns from the speech sample, like the garbage model
_SPEECH_SAMPLE_FRAMES = 2000
_FLAT_START_FRAMES = 250_000  # the shortest utterances, up to this much, train the first monophones


@dataclass(frozen=True)
class GmmOptions:
    """Sizes that are None follow from the amount of speech."""

    context: Literal["mono", "tri"] = "tri"
    states: int | None = None
    gaussians: int | None = None
    mixtures: int | None = None  # Gaussians for each state, in place of a total
    word_positions: bool = True  # whether the tree may ask where a phone stands in its word
    seed: int = 0
    jobs: Jobs = 1


@dataclass(frozen=True)
class _Schedule:
    name: str
    iterations: int
    realign_before: Sequence[int]
    growth: range  # the mixtures grow after each of these iterations


_FLAT_START = _Schedule("flat start", 9, range(1, 9), range(3, 7))
_MONOPHONE = _Schedule("mono", 16, (1, 3, 6, 9, 13), range(12))
_TRIPHONE = _Schedule("tri", 22, (6, 12, 17), range(0, 15))


def _even_alignment(
    features: Floats, words: Sequence[str], speller: Speller, inventory: Inventory
) -> Alignment | None:
    """The flat start: first pronunciations between two pauses, with equal time for every state."""
    pause = (SILENCE, Position.PAUSE)
    spellings = [v[0][0] if (v := speller(word)) else with_positions([GARBAGE]) for word in words]
    phones, positions = ints([pause, *(p for spelling in spellings for p in spelling), pause]).T
    draft = Alignment.of_phones(ints([]), ints([]), phones, positions)
    offsets, units = inventory.hmms(draft.contexts)
    if len(units) > len(features):
        return None
    states = np.arange(len(features)) * len(units) // len(features)
    return replace(draft, units=units[states], starts=ints(np.searchsorted(states, offsets[:-1])))


def _state_counts(alignments: Alignments, n_phones: int) -> Ints:
    """Long phones get more states. The median leaves room for quick speech."""
    phones = np.concatenate([a.contexts[:, Context.PHONE] for a in alignments if a])
    durations = np.concatenate([a.durations for a in alignments if a])
    counts = np.full(n_phones, _MIN_STATES, np.int32)
    for phone in np.setdiff1d(phones, [SILENCE, GARBAGE]):
        counts[phone] = np.median(durations[phones == phone]) // _FRAMES_PER_STATE
    return np.clip(counts, _MIN_STATES, _MAX_STATES)


def _evenly_within_phones(alignment: Alignment, inventory: Inventory) -> Alignment:
    offsets, units = inventory.hmms(alignment.contexts)
    phones = owners(np.append(alignment.starts, len(alignment.units)))
    elapsed = np.arange(len(phones)) - alignment.starts[phones] + 0.5
    states = ints(elapsed * np.diff(offsets)[phones] / alignment.durations[phones])
    return replace(alignment, units=units[offsets[phones] + states])


def _frame_contexts(alignments: Alignments) -> Ints:
    return np.concatenate([np.repeat(a.contexts, a.durations, axis=0) for a in alignments if a])


def _frame_units(alignments: Alignments) -> Ints:
    return np.concatenate([alignment.units for alignment in alignments if alignment])


def _converted(alignments: Alignments, old: Inventory, new: Inventory) -> Alignments:
    """The same states at the same frames, as units of another tree."""
    roots = old.unit_roots[_frame_units(alignments)]
    lengths = [len(alignment.units) if alignment else 0 for alignment in alignments]
    parts = np.split(new.units(roots, _frame_contexts(alignments)), offsets_of(lengths)[1:-1])
    return [a and replace(a, units=units) for a, units in zip(alignments, parts, strict=True)]


def _frames_by_unit(corpus: Corpus, alignments: Alignments, inventory: Inventory) -> list[Floats]:
    frames, units = corpus.aligned_frames(alignments), _frame_units(alignments)
    phones = owners(inventory.root_offsets)[inventory.unit_roots]
    speech = np.flatnonzero(phones[units] != SILENCE)
    sample = frames[speech[:: len(speech) // _SPEECH_SAMPLE_FRAMES + 1]] if len(speech) else frames
    counts = np.bincount(units, minlength=inventory.n_units)
    runs = np.split(np.argsort(units, kind="stable"), offsets_of(counts)[1:-1])
    return [
        sample if phone == GARBAGE or len(run) < _MIN_UNIT_FRAMES else frames[run]
        for phone, run in zip(phones, runs, strict=True)
    ]


def _with_transitions(inventory: Inventory, alignments: Alignments) -> Inventory:
    units = _frame_units(alignments)
    frames = np.bincount(units, minlength=inventory.n_units)
    visits = np.bincount(units[np.diff(units, prepend=-1) != 0], minlength=inventory.n_units)
    loops = (frames - visits + 2) / (frames + 3)  # as if each had one more visit, of three frames
    return replace(inventory, loop_probabilities=floats(np.clip(loops, 0.01, 0.99)))


@dataclass(frozen=True)
class _Trained:
    inventory: Inventory
    gmm: Gmm
    alignments: Alignments


class _Trainer:
    def __init__(self, corpus: Corpus, speller: Speller, options: GmmOptions) -> None:
        self.corpus, self.speller, self.options = corpus, speller, options
        self.networks = corpus.networks(speller)
        self.random = np.random.default_rng(options.seed)

    def estimate(
        self, inventory: Inventory, alignments: Alignments, gaussians: int, schedule: _Schedule
    ) -> _Trained:
        align = CorpusAligner(self.corpus, self.networks, inventory, self.options.jobs)
        if mixtures := self.options.mixtures:
            gaussians = mixtures * inventory.n_units
        frames = _frames_by_unit(self.corpus, alignments, inventory)
        gmm = flat_gmm(inventory.n_units, frames[0].shape[1])
        gmm, _ = update(gmm, accumulate(gmm, frames))
        for iteration in range(schedule.iterations):
            if iteration in schedule.realign_before:
                alignments = align(gmm)
                frames = _frames_by_unit(self.corpus, alignments, inventory)
            statistics = accumulate(gmm, frames, jobs=self.options.jobs)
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
        return _Trained(_with_transitions(inventory, alignments), gmm, alignments)

    def flat_start(self, phones: tuple[str, ...], gaussians: int) -> _Trained:
        """Rough monophones measure how long the phones are; then the real ones are trained."""
        inventory = Inventory.monophone(phones, np.full(len(phones), _MIN_STATES, np.int32))
        pairs = zip(self.corpus.features, self.corpus.transcripts, strict=True)
        alignments = [_even_alignment(*pair, self.speller, inventory) for pair in pairs]
        alignments = self.estimate(inventory, alignments, gaussians // 4, _FLAT_START).alignments
        inventory = Inventory.monophone(phones, _state_counts(alignments, len(phones)))
        alignments = [found and _evenly_within_phones(found, inventory) for found in alignments]
        return self.estimate(inventory, alignments, gaussians, _MONOPHONE)

    def from_alignments(self, old: Inventory, alignments: Alignments) -> _Trained:
        options, n_frames = self.options, int(self.corpus.offsets[-1])
        if options.context == "mono":
            inventory = Inventory.monophone(old.phones, old.state_counts)
            gaussians = options.gaussians or _monophone_gaussians(n_frames)
        else:
            frames = self.corpus.aligned_frames(alignments)
            roots, contexts = old.unit_roots[_frame_units(alignments)], _frame_contexts(alignments)
            states = options.states or int(old.state_counts.sum()) + round(
                n_frames / _FRAMES_PER_SPLIT
            )
            if not options.word_positions:
                contexts[:, Context.POSITION] = Position.INTERNAL
            inventory = grow_tree(old, frames, roots, contexts, states)
            gaussians = options.gaussians or round(18 * sqrt(n_frames))
        alignments = _converted(alignments, old, inventory)
        return self.estimate(
            inventory, alignments, gaussians, replace(_TRIPHONE, name=options.context)
        )


def _monophone_gaussians(n_frames: int) -> int:
    return round(3 * sqrt(n_frames))


def _shortest(corpus: Corpus, max_frames: int) -> Corpus:
    lengths = np.diff(corpus.offsets)
    order = np.argsort(lengths, kind="stable")
    count = np.searchsorted(np.cumsum(lengths[order]), max_frames) + 1
    return corpus.subset(sorted(order[:count].tolist()))


def _report_gaps(corpus: Corpus, trained: _Trained) -> None:
    pairs = zip(corpus.utterances, trained.alignments, strict=True)
    if failed := [utterance.id for utterance, alignment in pairs if alignment is None]:
        log.warning(f"{corpus.folder}: too short for their words, and left out: {some_of(failed)}")
    heard = {SILENCE, GARBAGE, *np.unique(_frame_contexts(trained.alignments)[:, Context.PHONE])}
    if unheard := [name for i, name in enumerate(trained.inventory.phones) if i not in heard]:
        log.warning(
            f"{corpus.folder}: never has these phones, which stay untrained: {some_of(unheard)}"
        )


def train_gmm(
    corpus: Corpus,
    lexicon: Lexicon,
    options: GmmOptions,
    start: tuple[Inventory, Alignments] | None = None,
) -> Model:
    """From a flat start, or from another model's alignments of the corpus."""
    if not any(lexicon.pronunciations(word) for words in corpus.transcripts for word in words):
        raise WfstfeatError(f"{lexicon.path}: has none of the words in {corpus.folder / 'text'}")
    report_unknown_words(corpus.transcripts, lexicon)
    phones = start[0].phones if start else phone_set(lexicon.phones())
    speller = Speller(lexicon, phones)
    trainer, n_frames = _Trainer(corpus, speller, options), int(corpus.offsets[-1])
    if start:
        trained = trainer.from_alignments(*start)
    elif options.context == "mono":
        trained = trainer.flat_start(phones, options.gaussians or _monophone_gaussians(n_frames))
    else:
        subset = _shortest(corpus, _FLAT_START_FRAMES)
        gaussians = _monophone_gaussians(int(subset.offsets[-1]))
        first = _Trainer(subset, speller, replace(options, mixtures=None)).flat_start(
            phones, gaussians
        )
        alignments = CorpusAligner(corpus, trainer.networks, first.inventory, options.jobs)(
            first.gmm
        )
        trained = trainer.from_alignments(first.inventory, alignments)
    _report_gaps(corpus, trained)
    return Model(corpus.front_end, trained.gmm, trained.inventory, trained.inventory.fingerprint)
