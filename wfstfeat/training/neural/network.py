"""Training a TDNN with several heads: minibatches, steps and early stopping."""

import logging
import math
from collections.abc import Callable, Iterator, Sequence
from copy import deepcopy
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from wfstfeat.acoustics.features.heads import Heads
from wfstfeat.acoustics.features.tdnn import Layer, Tdnn
from wfstfeat.arrays import Doubles, Floats, Ints, floats
from wfstfeat.parallel import ordered_map
from wfstfeat.training.neural.backpropagation import gradients, random_network, thinned
from wfstfeat.training.neural.frame_ring import FrameRing
from wfstfeat.training.neural.optimizers import Adam, NaturalGradient
from wfstfeat.training.stages import Stage

log = logging.getLogger(__name__)

_SHARDS = 2  # of a minibatch. The number is fixed, so that threads do not change the result
_WARM_UP_STEPS = 50
_MIN_EPOCH_STEPS = 20  # a tiny corpus is read more than once an epoch
_LOG_LINES = 30
_SAMPLED_FRAMES, _SAMPLED_VALUES = 100_000, 4_000_000  # for the mean and scale of the inputs
_MOST_JUDGED_EPOCHS = 3
_SMALL_TRAINING_FRAMES = 8_000_000

# Augments a batch of time x chunks x dims inputs.
Augmentation = Callable[[Floats, np.random.Generator], Floats]


@dataclass(frozen=True)
class Examples:
    inputs: Sequence[Floats]  # by utterance
    labels: Sequence[Ints]  # frames x heads: each head's correct output, or negative for no label


@dataclass(frozen=True)
class NetworkOptions:
    delays: tuple[tuple[int, ...], ...]  # by layer, the output layer last
    hidden_units: int
    epochs: int
    dropout: float = 0.0
    jobs: int = 1
    learning_rate: float = 2e-3
    # Stop after this many epochs without a better held-out loss. With None, the last epoch is kept.
    patience: int | None = 3
    # Train on one frame in this many. The stride must divide all delays after the first layer.
    stride: int = 1
    natural_gradient: bool = False  # in place of Adam; steps cost more, but far fewer are needed
    chunk_frames: int = 48
    shard_frames: int = 576  # the labelled frames in each of a minibatch's shards
    tempo_range: float = 0.15  # a chunk is read faster or slower by up to this fraction
    bypass: float = 0.0  # the scale of the residual connections
    last_hidden_units: int | None = None  # fewer than `hidden_units` make the output layer cheaper
    start: Tdnn | None = None  # a network to continue from, in place of random weights


def small_network(
    delays: tuple[tuple[int, ...], ...], hidden_units: int, n_frames: int, jobs: int
) -> NetworkOptions:
    """Return options for a few thousand weights, which hardly overfit and can take large steps."""
    epochs = min(max(round(_SMALL_TRAINING_FRAMES / max(n_frames, 1)), 4), 150)
    return NetworkOptions(delays, hidden_units, epochs, 0, jobs, 1e-2, patience=epochs)


def no_augmentation(inputs: Floats, _random: np.random.Generator) -> Floats:
    return inputs


def evaluate(network: Tdnn, examples: Examples, heads: Heads, jobs: int) -> tuple[float, Doubles]:
    """Return the mean cross entropy per frame and head, and each head's frame accuracy."""

    def judge(example: tuple[Floats, Ints]) -> tuple[int, float, Doubles]:
        inputs, labels = example
        is_known = (labels >= 0).all(axis=1)
        posteriors, labels = heads.posteriors(network(inputs))[is_known], labels[is_known]
        spans = pairwise(heads.offsets)
        guesses = [begin + posteriors[:, begin:end].argmax(axis=1) for begin, end in spans]
        loss = -np.log(np.take_along_axis(posteriors, labels, axis=1)).sum(dtype=np.float64)
        return len(labels), float(loss), (np.column_stack(guesses) == labels).sum(axis=0)

    judged = ordered_map(judge, zip(examples.inputs, examples.labels, strict=True), jobs)
    n_frames, loss, n_right = (np.sum(column, axis=0) for column in zip(*judged, strict=True))
    return float(loss / n_frames / len(n_right)), n_right / n_frames


class _Minibatches:
    """Random chunks of the concatenated utterances, each with a random speed perturbation."""

    def __init__(self, examples: Examples, reach: tuple[int, int], options: NetworkOptions) -> None:
        self._reach = reach
        self._stride, self._tempo_range = options.stride, options.tempo_range
        padding = (reach, (0, 0))
        self._span = options.chunk_frames * options.stride
        self.shard_chunks = options.shard_frames // options.chunk_frames
        self._frames = FrameRing(
            (np.pad(inputs, padding, "edge"), np.pad(labels, padding, constant_values=-1))
            for inputs, labels in zip(examples.inputs, examples.labels, strict=True)
        )
        n_sampled = min(_SAMPLED_FRAMES, _SAMPLED_VALUES // examples.inputs[0].shape[1])
        sample = self._frames.inputs(stride=len(self._frames) // n_sampled + 1)
        self.mean, self.scale = floats(sample.mean(axis=0)), floats(1 / (sample.std(axis=0) + 1e-3))
        count = math.ceil(len(self._frames) / (self._span * self.shard_chunks * _SHARDS))
        self.count = max(count, _MIN_EPOCH_STEPS)

    def epoch(self, random: np.random.Generator) -> Iterator[list[tuple[Floats, Ints]]]:
        (before, after), span = self._reach, self._span
        chunks = random.permutation(self.count * _SHARDS * self.shard_chunks)
        starts = chunks * span + random.integers(span)
        times = np.arange(-before, span - self._stride + 1 + after)[:, None]
        labelled = slice(before, before + span, self._stride)
        for batch in starts.reshape(self.count, _SHARDS, 1, self.shard_chunks):
            tempos = 1 + random.uniform(-self._tempo_range, self._tempo_range, batch.shape)
            frames = batch + np.rint(times * tempos).astype(int)
            yield [(inputs, labels[labelled]) for inputs, labels in map(self._frames.take, frames)]


def _on_scaled_inputs(network: Tdnn, mean: Floats, scale: Floats) -> Tdnn:
    """Return a copy whose output for x is the network's output for (x - mean) * scale."""
    first, *others = deepcopy(network.layers)
    weights = first.weights * np.tile(scale, len(first.delays))[:, None]
    biases = first.biases - np.tile(mean, len(first.delays)) @ weights
    return Tdnn((replace(first, weights=weights, biases=biases), *others))


class _Trainer:
    def __init__(
        self,
        examples: Examples,
        heads: Heads,
        options: NetworkOptions,
        augment: Augmentation,
        random: np.random.Generator,
    ) -> None:
        self.heads, self.options, self.augment, self.random = heads, options, augment, random
        hidden = [options.hidden_units] * (len(options.delays) - 1)
        hidden[-1:] = [options.last_hidden_units] if options.last_hidden_units else hidden[-1:]
        sizes = [examples.inputs[0].shape[1], *hidden, heads.n_outputs]
        self.network = options.start or random_network(
            sizes, options.delays, random, options.bypass
        )
        self.batches = _Minibatches(examples, self.network.reach, options)
        if options.start:
            mean, scale = self.batches.mean, self.batches.scale
            self.network = _on_scaled_inputs(options.start, -mean * scale, np.reciprocal(scale))
        # A running average of the weights is evaluated and kept, because it is good at any step.
        self.average = deepcopy(self.network)
        self.thinned = thinned(self.network, options.stride)
        self.adam = Adam(self.network.parameters)
        self.steps = 0
        layers = self.network.layers if options.natural_gradient else ()
        self.preconditioned = [NaturalGradient(layer, layer is layers[-1]) for layer in layers]

    @property
    def state(self) -> list[Floats]:
        """All the arrays that training changes."""
        optimizers: Sequence[Adam | NaturalGradient] = self.preconditioned or [self.adam]
        moments = (array for optimizer in optimizers for array in optimizer.state)
        return [*self.network.parameters, *self.average.parameters, *moments]

    def _prepared(self, inputs: Floats, labels: Ints) -> tuple[Floats, Ints, Heads, list[Floats]]:
        inputs = (self.augment(inputs, self.random) - self.batches.mean) * self.batches.scale
        inputs = self.network.layers[0].spliced(inputs, self.options.stride)
        kept = 1 - self.options.dropout
        shape = (len(self.network.layers) - 1, self.batches.shard_chunks, self.options.hidden_units)
        masks = list(floats((self.random.random(shape) < kept) / kept))
        return inputs, labels, self.heads, masks if self.options.dropout else []

    def _step(self, batch: Sequence[tuple[Floats, Ints]], rate: float) -> None:
        jobs = self.options.jobs
        activations: list[tuple[Floats, Floats]] = []
        shards = [
            (*self._prepared(*shard), None if index else activations)
            for index, shard in enumerate(batch)
        ]
        parts = list(ordered_map(lambda shard: gradients(self.thinned, *shard), shards, jobs))
        totals = [sum(others, first) for first, *others in zip(*parts, strict=True)]
        if not self.preconditioned:
            self.adam.step(totals, rate, self.steps)
            return

        def change(index: int) -> None:
            weights, biases = totals[2 * index : 2 * index + 2]
            self.preconditioned[index].step(activations[index], weights, biases, rate, self.steps)

        list(ordered_map(change, reversed(range(len(self.preconditioned))), jobs))

    def run_epoch(self) -> None:
        total_steps = self.options.epochs * self.batches.count
        for batch in self.batches.epoch(self.random):
            self.steps += 1
            step = self.steps
            ramp = min(step / _WARM_UP_STEPS, 1, 1.5 * (1 - step / total_steps) + 0.03)
            self._step(batch, self.options.learning_rate * ramp)
            if step % 4 == 0 or step < _WARM_UP_STEPS:
                step_size = min(1, 40 / step)
                for mean, now in zip(self.average.parameters, self.network.parameters, strict=True):
                    mean += step_size * (now - mean)


def train_network(
    examples: Examples,
    held_out: Examples,
    heads: Heads,
    options: NetworkOptions,
    augment: Augmentation,
    random: np.random.Generator,
    judge: Callable[[Tdnn], float] | None = None,
) -> tuple[Tdnn, Doubles]:
    """Return the network with the lowest held-out loss, and its heads' held-out accuracies.

    A `judge` gives the loss that decides instead. It is costly, so it sees only a few epochs.
    """
    judged = range(options.epochs, 0, -math.ceil(options.epochs / _MOST_JUDGED_EPOCHS))
    trainer = _Trainer(examples, heads, options, augment, random)
    best_loss, best_epoch = math.inf, 0
    stage = Stage("network", [Tdnn, Layer], random)
    if stage.state:
        state, trainer.steps, best_loss, best_epoch, best = stage.state
        for array, saved in zip(trainer.state, state, strict=True):
            array[...] = saved
    for done in stage.remaining(options.epochs, "epochs"):
        epoch = done + 1
        trainer.run_epoch()
        network = _on_scaled_inputs(trainer.average, trainer.batches.mean, trainer.batches.scale)
        loss, accuracies = evaluate(network, held_out, heads, options.jobs)
        if epoch % (options.epochs // _LOG_LINES + 1) == 0:
            log.info(
                f"epoch {epoch}/{options.epochs}: held-out loss {loss:.4f}, "
                f"frame accuracy {accuracies.mean():.1%}"
            )
        if judge:
            loss = judge(network) if epoch in judged else math.inf
        if loss < best_loss or not (judge or options.patience) or not best_epoch:
            best_loss, best_epoch, best = loss, epoch, (network, accuracies)
        is_last = options.patience is not None and epoch - best_epoch >= options.patience
        stage.save((trainer.state, trainer.steps, best_loss, best_epoch, best), is_last=is_last)
        if is_last:
            break
    kept, accuracies = best
    return kept, accuracies
