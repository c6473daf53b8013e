from dataclasses import replace

import numpy as np
import pytest

from wfstfeat.acoustics.features.heads import Heads
from wfstfeat.acoustics.features.mfcc import Mfcc
from wfstfeat.acoustics.features.tdnn import Tdnn
from wfstfeat.arrays import floats, ints
from wfstfeat.training.neural import augmentation
from wfstfeat.training.neural.backpropagation import gradients, random_network, thinned
from wfstfeat.training.neural.network import Examples, NetworkOptions, evaluate, train_network

HEADS = Heads(ints([0, 2, 5]))
DELAYS = ((-1, 0, 2), (-2, 1), (0,))


def slow_logits(network, inputs, time, masks=(1, 1, 1, 1), depth=None):
    depth = len(network.layers) if depth is None else depth
    if depth == 0:
        return inputs[min(max(time, 0), len(inputs) - 1)]
    layer = network.layers[depth - 1]
    below = [slow_logits(network, inputs, time + d, masks, depth - 1) for d in layer.delays]
    values = np.concatenate(below) @ layer.weights + layer.biases
    if depth == len(network.layers):
        return values
    values = np.maximum(values, 0) * masks[depth - 1]
    if layer.bypass:
        values = values + layer.bypass * slow_logits(network, inputs, time, masks, depth - 1)
    return values


def plain(random):
    return random_network([3, 6, 4, 5], DELAYS, random)


def residual(random):
    delays = ((-1, 0), (-2, 1), (0, 1), (0,), (0,))
    network = random_network([3, 4, 4, 4, 3, 5], delays, random, bypass=0.75)
    assert [layer.bypass for layer in network.layers] == [0, 0.75, 0.75, 0, 0]
    return network


@pytest.mark.parametrize("n_frames", [1, 7, 1100])
@pytest.mark.parametrize("make", [plain, residual])
def test_a_network_follows_its_definition_at_every_frame(make, n_frames):
    random = np.random.default_rng(0)
    network = make(random)
    inputs = floats(random.normal(0, 1, (n_frames, 3)))
    expected = [slow_logits(network, inputs, time) for time in range(n_frames)]
    assert network(inputs) == pytest.approx(np.array(expected), abs=1e-5)
    assert np.array_equal(Tdnn.from_record(network.to_record())(inputs), network(inputs))


def test_a_plain_network_is_stored_as_it_was_released():
    layers = plain(np.random.default_rng(0)).to_record()["layers"]
    assert {name for layer in layers for name in layer} == {"delays", "weights", "biases"}


@pytest.mark.parametrize(("index", "bypass"), [(0, 0.5), (1, float("nan")), (1, -1), (4, 0.5)])
def test_a_residual_connection_must_fit(index, bypass):
    layers = list(residual(np.random.default_rng(0)).layers)
    layers[index] = replace(layers[index], bypass=bypass)
    with pytest.raises(ValueError, match="residual connection"):
        Tdnn(tuple(layers))


@pytest.mark.parametrize("make", [plain, residual])
def test_gradients_match_finite_differences(make):
    random = np.random.default_rng(0)
    layers = make(random).layers
    network = Tdnn(
        tuple(
            replace(x, weights=x.weights.astype(float), biases=random.normal(0, 0.3, len(x.biases)))
            for x in layers
        )
    )
    inputs = random.normal(0, 1, (4 + sum(network.reach), 2, 3))
    labels = ints(np.stack([random.integers(0, 2, (4, 2)), random.integers(2, 5, (4, 2))], axis=-1))
    labels[1, 0] = -1
    masks = [random.choice([0, 1.5], (2, len(x.biases)), p=[0.2, 0.8]) for x in layers[:-1]]

    def loss():
        total = 0
        for time, chunk in zip(*np.nonzero(labels[:, :, 0] >= 0), strict=True):
            kept = [mask[chunk] for mask in masks]
            logits = slow_logits(network, inputs[:, chunk], time + network.reach[0], kept)
            total += np.logaddexp.reduce(logits[:2]) + np.logaddexp.reduce(logits[2:])
            total -= logits[labels[time, chunk]].sum()
        return total

    found = gradients(network, inputs, labels, HEADS, masks)
    for parameter, slopes in zip(network.parameters, found, strict=True):
        assert slopes.any()
        for index in np.ndindex(parameter.shape):
            parameter[index] += 1e-6
            above = loss()
            parameter[index] -= 2e-6
            assert slopes[index] == pytest.approx((above - loss()) / 2e-6, abs=1e-5)
            parameter[index] += 1e-6


def test_a_thinned_network_gives_every_third_frame():
    random = np.random.default_rng(0)
    network = random_network([3, 6, 4, 5], ((-1, 0, 1), (-3, 6), (0, 3)), random)
    inputs, (before, after) = floats(random.normal(0, 1, (60, 3))), network.reach
    thin = thinned(network, 3)
    found = thin(network.layers[0].spliced(inputs, 3))[thin.reach[0] : -thin.reach[1]]
    assert found == pytest.approx(network(inputs)[before:-after:3], abs=1e-5)


def test_heads_have_their_own_weights_and_their_own_gaps():
    heads = Heads(ints([0, 2, 102]), loss_weights=(1, 0.5))
    errors = heads.gradients(np.zeros((2, 1, 102), np.float32), ints([[[0, -1]], [[-1, 3]]]))[:, 0]
    assert errors[:, :4] == pytest.approx(np.array([[-0.5, 0.5, 0, 0], [0, 0, 0.005, -0.495]]))


def test_whitened_steps_learn_sooner_than_adam():
    losses = []
    for natural_gradient, rate in (
        (False, 0.002),
        (True, 0.017),
    ):  # the rates that the commands use
        options = NetworkOptions(
            DELAYS, 32, 5, learning_rate=rate, natural_gradient=natural_gradient
        )
        sets, random = (delayed_signs(0), delayed_signs(1)), np.random.default_rng(0)
        network, _ = train_network(*sets, HEADS, options, lambda x, _: x, random)
        losses.append(evaluate(network, sets[1], HEADS, 1)[0])
    assert losses[1] < 0.9 * losses[0]


def delayed_signs(seed, flipped=False):
    """The labels depend on other frames than their own, and the inputs are far from normalised."""
    signal = np.random.default_rng(seed).normal(0, 1, (4000, 2)).repeat(4, axis=0)
    first, second = (
        np.roll(signal[:, 0], 2) > 0,
        np.digitize(np.roll(signal[:, 1], -2), [-0.5, 0.5]),
    )
    return Examples(
        [floats(100 + 20 * signal)], [ints(np.column_stack([first ^ flipped, 2 + second]))]
    )


def trained(held_out, epochs, jobs=1):
    options, random = NetworkOptions(DELAYS, 32, epochs, jobs=jobs), np.random.default_rng(0)
    return train_network(delayed_signs(0), held_out, HEADS, options, lambda x, _: x, random)


def test_training_learns_a_delay_alike_on_any_threads():
    network, accuracies = trained(delayed_signs(1), 30)
    assert accuracies.min() > 0.8  # the commonest labels have 0.5 and 0.38
    assert np.array_equal(evaluate(network, delayed_signs(1), HEADS, 1)[1], accuracies)
    twin, _ = trained(delayed_signs(1), 30, jobs=2)
    assert all(map(np.array_equal, network.parameters, twin.parameters))


def test_training_stops_once_the_held_out_set_gets_worse(caplog):
    caplog.set_level("INFO")
    network, _ = trained(delayed_signs(1, flipped=True), 29)
    losses = [float(line.split("loss ")[1].split(",")[0]) for line in caplog.messages]
    assert len(losses) < 20
    kept, _ = evaluate(network, delayed_signs(1, flipped=True), HEADS, 1)
    assert kept == pytest.approx(min(losses), abs=1e-4)
    assert losses[-1] > min(losses)


def test_augmentation_changes_cepstra_and_their_deltas_alike(monkeypatch):
    monkeypatch.setattr(augmentation, "_CHANNEL_DEVIATION", 0)
    random = np.random.default_rng(0)
    cepstra = floats(random.normal(0, 1, (9, 4, 13)))
    inputs = np.concatenate([cepstra[1:], np.diff(cepstra, axis=0)], axis=-1)
    varied = augmentation.VoiceAugmentation(Mfcc(), random)(inputs, random)
    assert varied[1:, :, 13:] == pytest.approx(np.diff(varied[:, :, :13], axis=0), abs=1e-4)
    assert abs(varied - inputs).mean() > 0.1
