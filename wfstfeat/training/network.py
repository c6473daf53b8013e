"""Training a TDNN with several heads: backpropagation, Adam and early stopping."""

import logging
import math
from collections.abc import Callable, Iterator, Sequence
from copy import deepcopy
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from wfstfeat.arrays import Doubles, Floats, Ints, floats
from wfstfeat.features.heads import Heads
from wfstfeat.features.tdnn import Layer, Tdnn
from wfstfeat.parallel import ordered_map

log = logging.getLogger(__name__)

_CHUNK_FRAMES = 48
_SHARD_CHUNKS = 12
_SHARDS = 2  # of a minibatch. The number is fixed, so that threads do not change the result
_WARM_UP_STEPS = 50
_MIN_EPOCH_STEPS = 20  # a tiny corpus is read more than once an epoch
_MOMENTUM, _SQUARES_MOMENTUM = 0.9, 0.99
_WEIGHT_DECAY = 0.05
_TEMPO_RANGE = 0.15
_LOG_LINES = 30
_SMALL_TRAINING_FRAMES = 8_000_000

# Varies a batch of time x chunks x dims inputs as another speaker might.
Augmentation = Callable[[Floats, np.random.Generator], Floats]


@dataclass(frozen=True)
class Examples:
    inputs: Sequence[Floats]  # by utterance
    labels: Sequence[Ints]  # frames x heads: the right output of each, or negative for none


@dataclass(frozen=True)
class NetworkOptions:
    delays: tuple[tuple[int, ...], ...]  # by layer, the output layer last
    hidden_units: int
    epochs: int
    dropout: float = 0.0
    jobs: int = 1
    learning_rate: float = 2e-3
    patience: int = 3  # epochs without a better held-out loss


def small_network(
    delays: tuple[tuple[int, ...], ...], hidden_units: int, n_frames: int, jobs: int
) -> NetworkOptions:
    """A few thousand weights hardly overfit, and take many large steps."""
    epochs = min(max(round(_SMALL_TRAINING_FRAMES / max(n_frames, 1)), 4), 150)
    return NetworkOptions(delays, hidden_units, epochs, 0, jobs, 1e-2, patience=epochs)


def unvaried(inputs: Floats, _random: np.random.Generator) -> Floats:
    return inputs


def random_network(
    sizes: Sequence[int], delays: Sequence[tuple[int, ...]], random: np.random.Generator
) -> Tdnn:
    layers = []
    for taps, (inputs, outputs) in zip(delays, pairwise(sizes), strict=True):
        rows = len(taps) * inputs
        weights = random.normal(0, math.sqrt(1 / rows), (rows, outputs))
        layers.append(Layer(taps, floats(weights), np.zeros(outputs, np.float32)))
    return Tdnn(tuple(layers))


def gradients(
    network: Tdnn, inputs: Floats, labels: Ints, heads: Heads, masks: Sequence[Floats] = ()
) -> list[Floats]:
    """Of the summed cross entropy, for each of the network's parameters.

    `inputs` are time x chunks x dims, longer than `labels` by the network's reach. `masks`, if any,
    scale each hidden layer's units by chunk.
    """
    spliced, gates, values = [], [], inputs
    for index, layer in enumerate(network.layers):
        spliced.append(layer.spliced(values))
        values = layer.affine(spliced[-1])
        if layer is not network.layers[-1]:
            gates.append((values > 0) * masks[index] if masks else values > 0)
            values *= gates[-1]

    errors = heads.posteriors(values.reshape(-1, values.shape[-1]))
    labels = labels.reshape(len(errors), -1)
    errors[np.arange(len(errors))[:, None], labels] -= 1
    errors[labels[:, 0] < 0] = 0
    errors = heads.outputs_of(errors)

    result: list[Floats] = []
    for layer in reversed(network.layers):
        window = spliced.pop()
        result[:0] = [window.reshape(len(errors), -1).T @ errors, errors.sum(axis=0)]
        if gates:
            gate = gates.pop()
            by_delay = np.split(layer.weights, len(layer.delays))
            below = np.zeros(gate.shape, errors.dtype)
            for frames, weights in zip(layer.windows(len(gate)), by_delay, strict=True):
                below[frames] += (errors @ weights.T).reshape(-1, *gate.shape[1:])
            below *= gate
            errors = below.reshape(-1, gate.shape[-1])
    return result


class _Adam:
    """With decoupled weight decay. It changes the parameters in place."""

    def __init__(self, parameters: list[Floats]) -> None:
        self._moments = [(p, np.zeros_like(p), np.zeros_like(p)) for p in parameters]
        self.steps = 0

    def step(self, slopes: Sequence[Floats], rate: float) -> None:
        self.steps += 1
        unbiased = math.sqrt(1 - _SQUARES_MOMENTUM**self.steps) / (1 - _MOMENTUM**self.steps)
        factor = rate * unbiased * (1 - _MOMENTUM) / math.sqrt(1 - _SQUARES_MOMENTUM)
        for (parameter, total, squares), slope in zip(self._moments, slopes, strict=True):
            slope += 1e-12  # keeps a dead unit's moments from decaying into subnormal numbers
            total *= _MOMENTUM
            total += slope
            squares *= _SQUARES_MOMENTUM
            squares += np.square(slope, out=slope)
            change = np.sqrt(squares, out=slope)
            change += 1e-4
            np.divide(total, change, out=change)
            change *= factor
            parameter *= 1 - rate * _WEIGHT_DECAY
            parameter -= change


def evaluate(network: Tdnn, examples: Examples, heads: Heads, jobs: int) -> tuple[float, Doubles]:
    """The cross entropy a frame and head, and each head's frame accuracy."""
    logits = np.concatenate(list(ordered_map(network, examples.inputs, jobs)))
    labels = np.concatenate(examples.labels)
    posteriors, labels = heads.posteriors(logits[labels[:, 0] >= 0]), labels[labels[:, 0] >= 0]
    guesses = [
        begin + posteriors[:, begin:end].argmax(axis=1) for begin, end in pairwise(heads.offsets)
    ]
    loss = -np.log(np.take_along_axis(posteriors, labels, axis=1)).mean(dtype=np.float64)
    return float(loss), (np.column_stack(guesses) == labels).mean(axis=0)


class _Minibatches:
    """Random chunks of the utterances, laid end to end, each read at a random tempo."""

    def __init__(self, examples: Examples, reach: tuple[int, int]) -> None:
        self._reach, padding = reach, (reach, (0, 0))
        self._inputs = np.concatenate([np.pad(x, padding, "edge") for x in examples.inputs])
        self._labels = np.concatenate(
            [np.pad(y, padding, constant_values=-1) for y in examples.labels]
        )
        sample = self._inputs[:: len(self._inputs) // 100_000 + 1]
        self.mean, self.scale = floats(sample.mean(axis=0)), floats(1 / (sample.std(axis=0) + 1e-3))
        count = math.ceil(len(self._inputs) / (_CHUNK_FRAMES * _SHARD_CHUNKS * _SHARDS))
        self.count = max(count, _MIN_EPOCH_STEPS)

    def epoch(self, random: np.random.Generator) -> Iterator[list[tuple[Floats, Ints]]]:
        before, after = self._reach
        chunks = random.permutation(self.count * _SHARDS * _SHARD_CHUNKS)
        starts = chunks * _CHUNK_FRAMES + random.integers(_CHUNK_FRAMES)
        times = np.arange(-before, _CHUNK_FRAMES + after)[:, None]
        for batch in starts.reshape(self.count, _SHARDS, 1, _SHARD_CHUNKS):
            tempi = 1 + random.uniform(-_TEMPO_RANGE, _TEMPO_RANGE, batch.shape)
            frames = (batch + np.rint(times * tempi).astype(int)) % len(self._inputs)
            yield [(self._inputs[f], self._labels[f[before:][:_CHUNK_FRAMES]]) for f in frames]

    def with_normalization(self, network: Tdnn) -> Tdnn:
        """A copy of a network of normalised inputs that takes them as they are."""
        first, *others = deepcopy(network.layers)
        mean, scale = (np.tile(array, len(first.delays)) for array in (self.mean, self.scale))
        weights = first.weights * scale[:, None]
        return Tdnn(
            (replace(first, weights=weights, biases=first.biases - mean @ weights), *others)
        )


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
        sizes = [examples.inputs[0].shape[1], *hidden, heads.n_outputs]
        self.network = random_network(sizes, options.delays, random)
        # A running average of the weights is what is judged and kept: it is good at any step.
        self.average = deepcopy(self.network)
        self.batches = _Minibatches(examples, self.network.reach)
        self.adam = _Adam(self.network.parameters)

    def _prepared(self, inputs: Floats, labels: Ints) -> tuple[Floats, Ints, Heads, list[Floats]]:
        inputs = (self.augment(inputs, self.random) - self.batches.mean) * self.batches.scale
        kept = 1 - self.options.dropout
        shape = (len(self.network.layers) - 1, _SHARD_CHUNKS, self.options.hidden_units)
        return inputs, labels, self.heads, list(floats((self.random.random(shape) < kept) / kept))

    def run_epoch(self) -> None:
        total_steps = self.options.epochs * self.batches.count
        for batch in self.batches.epoch(self.random):
            shards = [self._prepared(*shard) for shard in batch]
            parts = ordered_map(lambda s: gradients(self.network, *s), shards, self.options.jobs)
            slopes = [sum(others, first) for first, *others in zip(*parts, strict=True)]
            step = self.adam.steps + 1
            ramp = min(step / _WARM_UP_STEPS, 1, 1.5 * (1 - step / total_steps) + 0.03)
            self.adam.step(slopes, self.options.learning_rate * ramp)
            if step % 4 == 0 or step < _WARM_UP_STEPS:
                share = min(1, 40 / step)
                for mean, now in zip(self.average.parameters, self.network.parameters, strict=True):
                    mean += share * (now - mean)


def train_network(
    examples: Examples,
    held_out: Examples,
    heads: Heads,
    options: NetworkOptions,
    augment: Augmentation,
    random: np.random.Generator,
) -> tuple[Tdnn, Doubles]:
    """The network with the lowest held-out loss, and its heads' frame accuracies there."""
    trainer = _Trainer(examples, heads, options, augment, random)
    best_loss, best_epoch = math.inf, 0
    for epoch in range(1, options.epochs + 1):
        trainer.run_epoch()
        network = trainer.batches.with_normalization(trainer.average)
        loss, accuracies = evaluate(network, held_out, heads, options.jobs)
        if epoch % (options.epochs // _LOG_LINES + 1) == 0:
            log.info(
                f"epoch {epoch}/{options.epochs}: held-out loss {loss:.4f}, "
                f"frame accuracy {accuracies.mean():.1%}"
            )
        if loss < best_loss:
            best_loss, best_epoch, best = loss, epoch, (network, accuracies)
        elif epoch - best_epoch >= options.patience:
            break
    return best
