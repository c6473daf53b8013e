"""A TDNN's initial weights, and the gradients of its loss."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from wfstfeat.acoustics.features.heads import Heads
from wfstfeat.acoustics.features.tdnn import Layer, Tdnn
from wfstfeat.arrays import Floats, Ints, floats


def random_network(
    sizes: Sequence[int],
    delays: Sequence[tuple[int, ...]],
    random: np.random.Generator,
    bypass: float = 0.0,
) -> Tdnn:
    """`bypass` is for the layers between the first and the last two, which must be of one size."""
    layers = []
    for taps, (inputs, outputs) in zip(delays, pairwise(sizes), strict=True):
        rows = len(taps) * inputs
        weights = random.normal(0, math.sqrt(1 / rows), (rows, outputs))
        layers.append(Layer(taps, floats(weights), np.zeros(outputs, np.float32)))
    layers[1:-2] = [replace(layer, bypass=bypass) for layer in layers[1:-2]]
    return Tdnn(tuple(layers))


def thinned(network: Tdnn, stride: int) -> Tdnn:
    """Return a frame-subsampled view of the network, which shares its parameters.

    Its input is every `stride`th frame of the first layer's spliced inputs. Neighbouring frames are
    redundant, so subsampling covers more speech for the same work.
    """
    first, *others = network.layers
    shorter = (replace(one, delays=tuple(d // stride for d in one.delays)) for one in others)
    return Tdnn((replace(first, delays=(0,)), *shorter))


def gradients(
    network: Tdnn,
    inputs: Floats,
    labels: Ints,
    heads: Heads,
    masks: Sequence[Floats] = (),
    activations: list[tuple[Floats, Floats]] | None = None,
) -> list[Floats]:
    """Return the gradient of the summed cross entropy for each of the network's parameters.

    `inputs` is time x chunks x dims, and is longer than `labels` by the network's context. `masks`
    are dropout masks, by hidden layer and chunk. If `activations` is given, each layer's inputs and
    output gradients are put into it.
    """
    spliced, gates, values = [], [], inputs
    for index, layer in enumerate(network.layers):
        spliced.append(layer.spliced(values))
        layer_inputs, values = values, layer.affine(spliced[-1])
        if layer is not network.layers[-1]:
            gates.append((values > 0) * masks[index] if masks else values > 0)
            values *= gates[-1]
        if layer.bypass:
            values += layer.bypass * layer_inputs[layer.centre(len(layer_inputs))]

    output_gradients = heads.gradients(values, labels).reshape(-1, values.shape[-1])
    result: list[Floats] = []
    above: Floats = output_gradients  # of a layer's outputs, after its ReLU and its bypass
    for layer in reversed(network.layers):
        window = spliced.pop().reshape(len(output_gradients), -1)
        result[:0] = [window.T @ output_gradients, output_gradients.sum(axis=0)]
        if activations is not None:
            activations.insert(0, (window, output_gradients))
        if gates:
            gate = gates.pop()
            by_delay = np.split(layer.weights, len(layer.delays))
            below = np.zeros(gate.shape, output_gradients.dtype)
            if layer.bypass:
                np.multiply(above, layer.bypass, out=below[layer.centre(len(gate))])
            for frames, weights in zip(layer.windows(len(gate)), by_delay, strict=True):
                below[frames] += (output_gradients @ weights.T).reshape(-1, *gate.shape[1:])
            above = below
            output_gradients = (below * gate).reshape(-1, gate.shape[-1])
    return result
