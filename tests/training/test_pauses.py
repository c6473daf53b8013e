"""What a TDNN is taught about silence: the edges of its labels, and varied backgrounds."""

from dataclasses import replace

import numpy as np
import pytest

from wfstfeat.acoustics.features.front_end import FrontEnd
from wfstfeat.acoustics.scorers.network import NetworkScorer
from wfstfeat.arrays import floats, ints, offsets_of
from wfstfeat.decoding.alignment import Alignment
from wfstfeat.hmm.inventory import Context, Inventory
from wfstfeat.hmm.phones import SILENCE, Position
from wfstfeat.training.neural.backgrounds import Backgrounds
from wfstfeat.training.neural.backpropagation import random_network
from wfstfeat.training.neural.tdnn_hybrid import tdnn_inputs
from wfstfeat.training.pauses import with_tight_pauses

MFCC = tdnn_inputs(FrontEnd(), None).mfcc
INVENTORY = Inventory.monophone(("SIL", "SPN", "A", "B"), ints([3, 3, 3, 3]))
A, B = 2, 3
QUIET, BREATH, LOUD = 5, 150, 3000


def sound(*parts):
    """Return the features of white noise, from pairs of a deviation and a number of frames."""
    random = np.random.default_rng(0)
    samples = [random.normal(0, level, n_frames * MFCC.shift) for level, n_frames in parts]
    return MFCC(floats(np.pad(np.concatenate(samples), 120, "reflect")))


def aligned(*parts):
    """Return an alignment, from pairs of a phone and a number of frames."""
    phones, lengths = ints(parts).T
    units = np.concatenate([3 * phone + np.arange(n) * 3 // n for phone, n in parts])
    positions = ints(np.where(phones == SILENCE, Position.PAUSE, Position.WHOLE))
    return Alignment.of_phones(ints(units), offsets_of(lengths)[:-1], phones, positions)


@pytest.mark.parametrize(
    ("heard", "before", "after"),
    [
        pytest.param(
            [(QUIET, 40), (LOUD, 30), (QUIET, 40)],
            [(SILENCE, 28), (A, 27), (B, 24), (SILENCE, 31)],
            [(SILENCE, 39), (A, 16), (B, 16), (SILENCE, 39)],
            id="faint noise",
        ),
        pytest.param(
            [(0, 20), (QUIET, 20), (LOUD, 30), (QUIET, 20)],
            [(SILENCE, 20), (A, 35), (B, 35)],
            [(SILENCE, 39), (A, 16), (B, 16), (SILENCE, 19)],
            id="digital silence, and no last pause",
        ),
        pytest.param(
            [(QUIET, 30), (BREATH, 8), (QUIET, 8), (LOUD, 30), (QUIET, 30)],
            [(SILENCE, 29), (A, 48), (SILENCE, 29)],
            [(SILENCE, 45), (A, 32), (SILENCE, 29)],
            id="a breath is not kept",
        ),
        pytest.param(
            [(LOUD, 30), (QUIET, 8), (LOUD, 4), (QUIET, 40)],
            [(A, 30), (B, 22), (SILENCE, 30)],
            [(A, 30), (B, 13), (SILENCE, 39)],
            id="a stop's release is kept",
        ),
        pytest.param(
            [(QUIET, 40), (LOUD, 30)],
            [(SILENCE, 20), (A, 15), (B, 35)],
            [(SILENCE, 32), (A, 3), (B, 35)],
            id="an inaudible phone keeps its states",
        ),
    ],
)
def test_words_end_where_their_sound_does(heard, before, after):
    """A window reaches one frame beyond a sound on each side."""
    old, expected = aligned(*before), aligned(*after)
    found = with_tight_pauses(old, sound(*heard), MFCC, INVENTORY)
    assert np.array_equal(found.contexts, expected.contexts)
    assert found.starts.tolist() == expected.starts.tolist()
    assert np.array_equal(found.units // 3, expected.units // 3)
    for phone, units in zip(
        found.contexts[:, Context.PHONE], np.split(found.units, found.starts[1:]), strict=True
    ):
        assert (np.diff(units) >= 0).all()
        assert phone == SILENCE or len(set(units)) == 3


def test_a_gate_lowers_only_pauses_and_never_below_digital_silence():
    features, silence = sound((20, 100)), sound((0, 100))
    is_pause, backgrounds = np.arange(100) < 50, Backgrounds(MFCC, np.random.default_rng(0))
    gated = np.array([backgrounds.gated(features, is_pause) for _ in range(30)])
    assert (gated[:, 50:] == features[50:]).all()
    levels = gated[:, :50, 0].mean(axis=1)
    assert levels.min() == pytest.approx(silence[:, 0].mean(), abs=1)
    assert levels.min() + 20 < levels.max() < features[:50, 0].mean() + 0.1


def test_padding_is_quiet_and_never_splits_a_word():
    features = sound((LOUD, 30), (QUIET, 30), (LOUD, 30))
    is_pause = np.arange(90) // 30 == 1
    backgrounds, levels, inner = Backgrounds(MFCC, np.random.default_rng(0)), [], 0
    for _ in range(30):
        padded, sources = backgrounds.padded(features, is_pause)
        assert sources[sources >= 0].tolist() == list(range(90))
        assert sources[0] == sources[-1] == -1
        first, last = (np.flatnonzero(sources == frame)[0] for frame in (0, 89))
        assert padded[first + 1 : first + 29] == pytest.approx(features[1:29], abs=1e-2)
        assert padded[last - 28 : last] == pytest.approx(features[61:89], abs=1e-2)
        levels.append(padded[: first - 1, 0].mean())
        inner += last - first > 89
    assert inner > 10
    assert min(levels) == pytest.approx(sound((0, 100))[:, 0].mean(), abs=2)
    assert min(levels) + 30 < max(levels) < features[:29, 0].mean() - 15


def test_steady_noise_fills_pauses_and_leaves_speech():
    features = sound((LOUD, 50), (0, 50))
    added = (Backgrounds(MFCC, np.random.default_rng(0)).noisy(features) - features)[:, 0]
    assert 0 < added[:48].mean() < 3 < 15 < added[52:].mean()


def test_pooled_states_score_as_one_state_would():
    random = np.random.default_rng(0)
    network, features = random_network([4, 5], ((0,),), random), floats(random.normal(0, 1, (6, 4)))
    priors = floats([0.1, 0.2, 0.3, 0.15, 0.25])
    plain = NetworkScorer(network, np.log(priors))
    pooled = NetworkScorer.from_record(replace(plain, pooled_units=ints([0, 2])).to_record())
    expected = np.exp(plain.log_scores(features))
    expected[:, [0, 2]] = (0.1 * expected[:, :1] + 0.3 * expected[:, 2:3]) / 0.4
    assert np.exp(pooled.log_scores(features)) == pytest.approx(expected, rel=1e-4)
    assert np.exp(pooled.log_scores(features, ints([2]))) == pytest.approx(
        expected[:, 2:3], rel=1e-4
    )
    assert "pooled_units" not in plain.to_record()
    with pytest.raises(ValueError, match="pooled states"):
        replace(plain, pooled_units=ints([5]))
