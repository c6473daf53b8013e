"""Optimizers. They update the parameters in place, and may overwrite the gradients."""

import math
from collections.abc import Sequence

import numpy as np

from wfstfeat.acoustics.features.tdnn import Layer
from wfstfeat.arrays import Floats, floats

_MOMENTUM, _SQUARES_MOMENTUM = 0.9, 0.99
_WEIGHT_DECAY = 0.05
_COVARIANCE_DECAY = 0.85
_OBSERVATION_STEPS, _INVERSION_STEPS = 8, 48  # steps between updates, after the first few
_DAMPING = 0.3  # of a covariance's mean variance
_MAX_PRECONDITIONED_OUTPUTS = 512
_HIDDEN_NORM, _OUTPUT_NORM = 1.5, 3.0


class Adam:
    """Adam with decoupled weight decay (AdamW)."""

    def __init__(self, parameters: list[Floats]) -> None:
        self._moments = [(p, np.zeros_like(p), np.zeros_like(p)) for p in parameters]

    @property
    def state(self) -> list[Floats]:
        return [moment for _, *moments in self._moments for moment in moments]

    def step(self, gradients: Sequence[Floats], rate: float, number: int) -> None:
        """Steps are numbered from 1."""
        unbiased = math.sqrt(1 - _SQUARES_MOMENTUM**number) / (1 - _MOMENTUM**number)
        factor = rate * unbiased * (1 - _MOMENTUM) / math.sqrt(1 - _SQUARES_MOMENTUM)
        for (parameter, total, squares), gradient in zip(self._moments, gradients, strict=True):
            gradient += 1e-12  # keeps a dead unit's moments from decaying into subnormal numbers
            total *= _MOMENTUM
            total += gradient
            squares *= _SQUARES_MOMENTUM
            squares += np.square(gradient, out=gradient)
            change = np.sqrt(squares, out=gradient)
            change += 1e-4
            np.divide(total, change, out=change)
            change *= factor
            parameter *= 1 - rate * _WEIGHT_DECAY
            parameter -= change


def _damped_inverse(covariance: Floats) -> Floats:
    from scipy.linalg import inv

    scaled = covariance / (covariance.diagonal().mean() + np.float32(1e-20))
    scaled[np.diag_indices_from(scaled)] += _DAMPING
    return floats(inv(scaled, overwrite_a=True, check_finite=False))


class NaturalGradient:
    """K-FAC natural gradient descent for one layer (Martens and Grosse, 2015).

    The gradient is preconditioned by the inverse covariances of the layer's inputs and of its
    output gradients. `rate` is the length of a unit's step. Each unit's weights have a maximum
    norm, or the layers' gains would multiply until most ReLUs died.
    """

    def __init__(self, layer: Layer, is_last: bool) -> None:
        self._limit = _OUTPUT_NORM if is_last else _HIDDEN_NORM
        self._layer = layer
        n_inputs, n_outputs = layer.weights.shape
        self._momentum = np.zeros((n_inputs + 1, n_outputs), np.float32)  # the biases come last
        sizes = [n_inputs + 1]
        if n_outputs <= _MAX_PRECONDITIONED_OUTPUTS:
            sizes.append(n_outputs)
        self._covariances = [np.zeros((size, size), np.float32) for size in sizes]
        self._inverses = [np.zeros_like(covariance) for covariance in self._covariances]

    @property
    def state(self) -> list[Floats]:
        return [self._momentum, *self._covariances, *self._inverses]

    def _observe(self, inputs: Floats, output_gradients: Floats) -> None:
        inputs = np.hstack([inputs, np.ones((len(inputs), 1), np.float32)])
        for covariance, rows in zip(self._covariances, (inputs, output_gradients), strict=False):
            covariance *= _COVARIANCE_DECAY
            covariance += rows.T @ rows

    def step(
        self,
        activations: tuple[Floats, Floats],
        weight_gradients: Floats,
        bias_gradients: Floats,
        rate: float,
        number: int,
    ) -> None:
        """`activations` is a sample of the layer's inputs and output gradients in this step."""
        if number % _OBSERVATION_STEPS == 0 or number < _OBSERVATION_STEPS:
            self._observe(*activations)
        if number % _INVERSION_STEPS == 0 or number in (1, 4, 8, 16, 32):
            self._inverses = list(map(_damped_inverse, self._covariances))
        self._momentum *= _MOMENTUM
        self._momentum[:-1] += weight_gradients
        self._momentum[-1] += bias_gradients
        self._momentum += 1e-12  # as in Adam
        change = self._inverses[0] @ self._momentum
        for inverse in self._inverses[1:]:
            change = change @ inverse
        change *= rate * math.sqrt(change.shape[1]) / (float(np.linalg.norm(change)) + 1e-20)
        weights, biases = self._layer.weights, self._layer.biases
        weights -= change[:-1]
        biases -= change[-1]
        lengths = np.sqrt(np.einsum("ij,ij->j", weights, weights))
        shrinkage = self._limit / np.maximum(lengths, self._limit)
        weights *= shrinkage
        biases *= shrinkage
