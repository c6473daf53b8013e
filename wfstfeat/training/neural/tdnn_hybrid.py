"""A TDNN over tied states, with phonological feature detectors as more heads on its last layer."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from wfstfeat.acoustics.features.detectors import Detectors
from wfstfeat.acoustics.features.front_end import FrontEnd
from wfstfeat.acoustics.features.heads import Heads
from wfstfeat.acoustics.features.mfcc import Mfcc
from wfstfeat.acoustics.features.tdnn import Hidden, Layer, Tdnn
from wfstfeat.acoustics.model import Model
from wfstfeat.acoustics.scorers.network import NetworkScorer
from wfstfeat.arrays import Floats, floats, ints, log_softmax, offsets_of
from wfstfeat.errors import WfstfeatError
from wfstfeat.formats.language.feature_table import FeatureTable
from wfstfeat.formats.storage.stored import Stored
from wfstfeat.hmm.phones import SILENCE
from wfstfeat.training.alignments import unit_runs, with_transitions
from wfstfeat.training.corpus import Aligned, Corpus
from wfstfeat.training.gaussian.adaptation import state_bigram
from wfstfeat.training.neural.augmentation import SpectrumAugmentation
from wfstfeat.training.neural.dev_check import DevCheck
from wfstfeat.training.neural.network import NetworkOptions, train_network
from wfstfeat.training.neural.sequences import EVERY_FRAME, EVERY_THIRD_FRAME, SequenceHeads
from wfstfeat.training.neural.tdnn_examples import tdnn_examples
from wfstfeat.training.pauses import with_tight_pauses

log = logging.getLogger(__name__)

_STRIDE = 3
_DELAYS = ((-2, -1, 0, 1, 2), (0, 3), (-3, 0), (-3, 3), (-6, 3), (-6, 6), (0,))
_RESIDUAL_DELAYS = (
    (-2, -1, 0, 1, 2),
    *[(-3, 0), (0, 3)] * 2,
    *[(-3, 3)] * 2,
    *[(-6, 6)] * 2,
    (0,),
    (0,),
)
_RESIDUAL_UNITS, _BYPASS = 256, 0.75
_LARGE_BATCH_FRAMES = 2_000_000  # A corpus this large has steps to spare, so they can be larger.
_LARGE_CORPUS_FRAMES = 500_000
_TRAINING_FRAMES, _MAX_EPOCHS = 15_000_000, 30
_DETECTOR_WEIGHT = 0.1  # the weight of each feature's loss, relative to the states' loss
_PRIOR_FRAMES = 100_000
_WEIGHT_FACTOR, _RESIDUAL_WEIGHT_FACTOR = 1.5, 1.25
_MMI_WEIGHT_FACTORS = {1: 1.8, _STRIDE: 1.4}  # by the stride of training
_MMI_FRAMES, _MAX_MMI_EPOCHS = 1_500_000, 3


@dataclass(frozen=True)
class TdnnOptions:
    hidden_units: int | None = None
    epochs: int | None = None
    seed: int = 0
    jobs: int = 1
    earlier: Model | None = None  # a TDNN to continue training
    by_mmi: bool = False  # of `earlier`, in place of cross entropy
    is_residual: bool = False
    augmentation: float = 1.0  # scales the random changes of voice, channel and tempo

    def for_corpus(self, n_frames: int, n_versions: int) -> NetworkOptions:
        passes = min(_TRAINING_FRAMES / n_frames, _MAX_EPOCHS)
        options = NetworkOptions(
            _DELAYS,
            self.hidden_units or (320 if n_frames > _LARGE_CORPUS_FRAMES else 256),
            self.epochs or max(round(passes / n_versions), 2),
            jobs=self.jobs,
            learning_rate=0.017,
            patience=None,
            stride=_STRIDE,
            natural_gradient=True,
            tempo_range=self.augmentation * NetworkOptions.tempo_range,
        )
        start = _whole_network(self.earlier) if self.earlier else None
        if self.is_residual:
            units = self.hidden_units or _RESIDUAL_UNITS
            options = replace(
                options,
                delays=_RESIDUAL_DELAYS,
                hidden_units=units,
                last_hidden_units=max(units * 3 // 4, 1),
                bypass=_BYPASS,
            )
        if n_frames > (_LARGE_CORPUS_FRAMES if self.by_mmi else _LARGE_BATCH_FRAMES):
            options = replace(options, chunk_frames=72, shard_frames=1152)
            if self.by_mmi:
                options = replace(options, learning_rate=0.008)
        elif self.by_mmi:
            passes = min(_MMI_FRAMES / n_frames, _MAX_MMI_EPOCHS)
            epochs = self.epochs or max(round(passes / n_versions), 1)
            options = replace(
                options, epochs=epochs, learning_rate=0.0035, stride=1, chunk_frames=96
            )
        if start and not self.by_mmi:
            options = replace(options, learning_rate=0.013)
        if start:
            return replace(options, start=start, hidden_units=len(start.layers[-1].weights))
        return options


def _parts_of(model: Model) -> tuple[Hidden, NetworkScorer]:
    hidden = (model.require_front_end().steps or [None])[-1]
    if not (isinstance(hidden, Hidden) and isinstance(model.scorer, NetworkScorer)):
        raise WfstfeatError(f"{model.name}: is no TDNN; give a model from `wfstfeat train tdnn`")
    return hidden, model.scorer


def check_earlier(
    earlier: Model, aligner: Model, inputs: FrontEnd, table: FeatureTable | None
) -> None:
    earlier_inputs = earlier.require_front_end().before(_parts_of(earlier)[0])
    values = earlier.detectors.values if earlier.detectors else {}
    pairs = {
        "--aligner": (earlier.fingerprint, aligner.fingerprint),
        "--adapt": (earlier_inputs.dims, inputs.dims),
        "--normalize": (earlier_inputs.normalization, inputs.normalization),
        "--table": (list(values.items()), list(table.values.items()) if table else []),
    }
    for option, (old, new) in pairs.items():
        if old != new:
            raise WfstfeatError(f"{earlier.name}: was trained with another {option}; give the same")


def unpooled(model: Model) -> Model:
    """Return the model with a score for each state of silence, so that its alignments use all."""
    if not isinstance(model.scorer, NetworkScorer):
        return model
    return replace(model, scorer=replace(model.scorer, pooled_units=None))


def _whole_network(model: Model) -> Tdnn:
    hidden, scorer = _parts_of(model)
    heads = (scorer.network, *(model.detectors.networks if model.detectors else ()))
    weights, biases = map(np.hstack, zip(*(head.parameters for head in heads), strict=True))
    return Tdnn((*hidden.network.layers, Layer((0,), weights, biases)))


def tdnn_inputs(usual: FrontEnd, adapted: FrontEnd | None) -> FrontEnd:
    """Return a TDNN's front end: high-resolution MFCCs, followed by any fMLLR features."""
    rate = usual.mfcc.sample_rate
    bands = 40 if rate > 8000 else 30
    mfcc = Mfcc(rate, cepstra=bands, mel_bins=bands, high_hertz=-rate / 40, dither=1.0)
    own = FrontEnd(mfcc, usual.normalization, ())
    return FrontEnd.side_by_side([own, adapted]) if adapted else own


def _log_priors(hidden: Hidden, states: Tdnn, inputs: Sequence[Floats]) -> Floats:
    """Estimate the priors as the mean posterior, which works better than counting labels."""
    sample = inputs[:: sum(map(len, inputs)) // _PRIOR_FRAMES + 1]
    sums = sum(np.exp(np.maximum(log_softmax(states(hidden(x))), -30)).sum(axis=0) for x in sample)
    return log_softmax(floats(np.log(sums + np.mean(sums) / 10)))


def _with_tight_pauses(start: Aligned, corpus: Corpus) -> Aligned:
    """Correct the edges of words, and estimate the transitions again, as durations change."""
    alignments = Stored(
        found and with_tight_pauses(found, features, corpus.front_end.mfcc, start.inventory)
        for found, features in zip(start.alignments, corpus.features, strict=True)
    )
    return Aligned(with_transitions(start.inventory, alignments), alignments)


def _sequence_heads(heads: Heads, start: Aligned, log_priors: Floats, stride: int) -> Heads:
    criterion = {one.stride: one for one in (EVERY_FRAME, EVERY_THIRD_FRAME)}[stride]
    thinned = unit_runs(start.alignments, stride)
    bigram = state_bigram(thinned, start.inventory.n_units, criterion.acoustic_weight)
    return SequenceHeads(**vars(heads), bigram=bigram, log_priors=log_priors, criterion=criterion)


def train_tdnn(
    versions: Sequence[Corpus],
    start: Aligned,
    table: FeatureTable | None,
    options: TdnnOptions,
    dev: DevCheck | None = None,
) -> Model:
    """Train a TDNN. `versions` holds the aligned corpus, followed by its noisy copies.

    With `dev`, the result is whichever makes the fewest errors there, of a few epochs' networks and
    the earlier model.
    """
    corpus = versions[0]
    if corpus.front_end.normalization == "none":
        start = _with_tight_pauses(start, corpus)
    inventory = start.inventory
    random = np.random.default_rng(options.seed)
    values = table.values if table else {}
    n_units = inventory.n_units
    train, held_out = tdnn_examples(versions, start, table, random)
    offsets = offsets_of([n_units, *map(len, values.values())])
    heads = Heads(offsets, loss_weights=(1.0, *[_DETECTOR_WEIGHT] * len(values)))
    settings = options.for_corpus(int(corpus.offsets[-1]), len(versions))
    log_priors = None
    if options.earlier and options.by_mmi:
        log_priors = _parts_of(options.earlier)[1].log_priors
        heads = _sequence_heads(heads, start, log_priors, settings.stride)
    augment = SpectrumAugmentation(corpus.front_end, train.inputs, random, options.augmentation)
    is_state = np.arange(offsets[-1]) < n_units

    def model_of(network: Tdnn) -> Model:
        hidden = Hidden(Tdnn(network.layers[:-1]))
        states = Tdnn(network.layers[-1:]).with_outputs(is_state)
        if log_priors is not None:
            scorer = NetworkScorer(states, log_priors, _MMI_WEIGHT_FACTORS[settings.stride])
        else:
            is_residual = any(layer.bypass for layer in network.layers)
            factor = _RESIDUAL_WEIGHT_FACTOR if is_residual else _WEIGHT_FACTOR
            scorer = NetworkScorer(states, _log_priors(hidden, states, train.inputs), factor)
        if corpus.front_end.normalization == "none":
            # The network tells the states of silence apart by their sound, but padding and gates
            # put those sounds in any order. A search that followed them would insert short words.
            pauses = ints(np.flatnonzero(inventory.unit_phones == SILENCE))
            scorer = replace(scorer, pooled_units=pauses)
        return Model(corpus.front_end.followed_by(hidden), scorer, inventory, inventory.fingerprint)

    judge = cache(lambda network: dev.errors(model_of(network))) if dev else None
    network, accuracies = train_network(train, held_out, heads, settings, augment, random, judge)
    if dev and judge and (earlier := options.earlier) and dev.errors(earlier) <= judge(network):
        log.warning(f"{earlier.name}: more training removed no errors on --dev, so it is copied")
        return earlier
    log.info(f"the states' frame accuracy on held-out utterances: {accuracies[0]:.1%}")
    if not table:
        return model_of(network)
    by_feature = dict(zip(values, accuracies[1:].round(4).tolist(), strict=True))
    networks = (Tdnn(network.layers[-1:]).with_outputs(~is_state),)
    return replace(model_of(network), detectors=Detectors(values, networks, by_feature))
