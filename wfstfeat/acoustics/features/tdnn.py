"""Time-delay neural networks. Time is the first axis, and the units are the last."""

from dataclasses import dataclass
from itertools import pairwise
from typing import ClassVar, Self

import numpy as np

from wfstfeat.arrays import Bools, Floats
from wfstfeat.formats.storage.container import Record, require

_BLOCK_FRAMES = 1024
_MAX_DELAY = 1000


@dataclass(frozen=True, eq=False)
class Layer:
    """An affine layer whose output at frame t reads its input at t + each delay."""

    delays: tuple[int, ...]  # ascending
    weights: Floats  # (delays * inputs) x outputs
    biases: Floats
    # A residual connection: this multiple of the input at frame t is added after the ReLU.
    bypass: float = 0.0

    def windows(self, n_frames: int) -> list[slice]:
        """For each delay, return the slice of `n_frames` input frames that the delay reads."""
        return [slice(d - self.delays[0], n_frames + d - self.delays[-1]) for d in self.delays]

    def centre(self, n_frames: int) -> slice:
        """Return the slice of `n_frames` input frames that have the times of the outputs."""
        return slice(-self.delays[0], n_frames - self.delays[-1])

    def spliced(self, inputs: Floats, stride: int = 1) -> Floats:
        parts = [inputs[window][::stride] for window in self.windows(len(inputs))]
        return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=-1)

    def affine(self, spliced: Floats) -> Floats:
        outputs = spliced.reshape(-1, spliced.shape[-1]) @ self.weights  # one large product
        outputs += self.biases
        return outputs.reshape(*spliced.shape[:-1], -1)


@dataclass(frozen=True, eq=False)
class Tdnn:
    """A network with ReLUs between its layers. It returns logits."""

    layers: tuple[Layer, ...]

    def __post_init__(self) -> None:
        dims = self.input_dims
        for layer in self.layers:
            delays = (-_MAX_DELAY, *layer.delays, _MAX_DELAY)
            require(
                all(type(a) is int and a < b for a, b in pairwise(delays))
                and layer.weights.shape == (len(layer.delays) * dims, *layer.biases.shape),
                "its layers disagree",
            )
            require(np.isfinite(layer.weights.sum() + layer.biases.sum()), "a weight is not finite")
            if layer.bypass:
                require(
                    0 < layer.bypass <= 1
                    and layer is not self.layers[-1]
                    and layer.delays[0] <= 0 <= layer.delays[-1]
                    and len(layer.biases) == dims,
                    "a residual connection does not fit its layer",
                )
            dims = len(layer.biases)

    @property
    def input_dims(self) -> int:
        return len(self.layers[0].weights) // max(len(self.layers[0].delays), 1)

    @property
    def output_dims(self) -> int:
        return len(self.layers[-1].biases)

    @property
    def reach(self) -> tuple[int, int]:
        """The left and right context of an output, in frames."""
        return (
            -sum(layer.delays[0] for layer in self.layers),
            sum(layer.delays[-1] for layer in self.layers),
        )

    @property
    def parameters(self) -> list[Floats]:
        return [array for layer in self.layers for array in (layer.weights, layer.biases)]

    @property
    def size(self) -> int:
        return sum(array.size for array in self.parameters)

    def with_outputs(self, kept: Bools) -> "Tdnn":
        *hidden, last = self.layers
        return Tdnn(
            (*hidden, Layer(last.delays, last.weights.compress(kept, 1), last.biases[kept]))
        )

    def __call__(self, features: Floats) -> Floats:
        """Return a row of logits for each frame. Edge frames are repeated as context."""
        before, after = self.reach
        n_frames = len(features)
        logits = np.empty((n_frames, self.output_dims), np.float32)
        for first in range(0, n_frames, _BLOCK_FRAMES):
            end = min(first + _BLOCK_FRAMES, n_frames)
            values = features.take(np.arange(first - before, end + after), axis=0, mode="clip")
            for layer in self.layers[:-1]:
                inputs, values = values, layer.affine(layer.spliced(values))
                np.maximum(values, 0, out=values)
                if layer.bypass:
                    values += layer.bypass * inputs[layer.centre(len(inputs))]
            logits[first:end] = self.layers[-1].affine(self.layers[-1].spliced(values))
        return logits

    def to_record(self) -> Record:
        records = [dict(vars(layer)) for layer in self.layers]
        for record in records:
            if not record["bypass"]:  # Without the field, earlier releases can read the network.
                del record["bypass"]
        return {"layers": records}

    @classmethod
    def from_record(cls, record: Record) -> Self:
        return cls(tuple(Layer(tuple(one.pop("delays")), **one) for one in record["layers"]))


@dataclass(frozen=True, eq=False)
class Hidden:
    """A network's hidden layers, as a step. Several output layers can then read them."""

    kind: ClassVar[str] = "tdnn"
    network: Tdnn

    @property
    def reach(self) -> int:
        return max(self.network.reach)

    def output_dims(self, dims: int) -> int:
        require(self.network.input_dims == dims, "bad network inputs")
        return self.network.output_dims

    def __call__(self, features: Floats) -> Floats:
        values = self.network(features)
        return np.maximum(values, 0, out=values)

    def to_record(self) -> Record:
        return self.network.to_record()

    @classmethod
    def from_record(cls, record: Record) -> Self:
        return cls(Tdnn.from_record(record))
