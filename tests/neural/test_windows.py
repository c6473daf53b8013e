"""Joining windows whose scores disagree, as those of a real network do."""

import itertools
from types import SimpleNamespace

import numpy as np
import pytest

from wfstfeat.acoustics.windows import Layout, WindowedScores

BLANK, N_TOKENS = 0, 6


def greedy(best):
    return [token for token, _ in itertools.groupby(best) if token != BLANK]


def jittery_network(random, rows_seen):
    """A frame's first sample is its token. Every window moves each token by up to a frame."""

    def scores_of(samples):
        rows_seen.append(len(samples))
        tokens = np.round(samples[::2] * 32768).astype(int)
        best = np.zeros(len(tokens), int)
        places = np.flatnonzero(tokens)
        moved = np.clip(places + random.integers(-1, 2, len(places)), 0, len(best) - 1)
        best[moved] = tokens[places]
        return 10 * np.eye(N_TOKENS, dtype=np.float32)[best] - 10

    return SimpleNamespace(
        tokens=SimpleNamespace(blank=BLANK),
        sample_rate=100,
        frame_samples=2,
        log_scores=lambda rows: list(map(scores_of, rows)),
    )


@pytest.mark.parametrize("batch_samples", [0, 2000])
@pytest.mark.parametrize("seed", range(10))
def test_no_token_is_lost_or_doubled(seed, batch_samples):
    random, rows_seen = np.random.default_rng(seed), []
    spikes = np.cumsum(random.choice([4, 4, 4, 5, 9, 60], random.integers(1, 900)))
    truth = np.zeros(spikes[-1] + 3, np.float32)
    truth[spikes] = random.integers(1, N_TOKENS, len(spikes))
    layout = Layout(whole=8, window=4, overlap=1, ahead=0.5)
    windows = WindowedScores(jittery_network(random, rows_seen), layout, batch_samples)
    chunks = np.split(
        np.outer(truth, [1, 0]).ravel(), np.sort(random.integers(0, 2 * len(truth), 20))
    )
    blocks = [block for chunk in chunks for block in windows.push(chunk)] + [*windows.finish()]
    best = np.concatenate(blocks).argmax(axis=1)
    assert len(best) == len(truth)
    assert greedy(best) == greedy(truth)
    assert abs(np.flatnonzero(best) - spikes).max() <= 1
    assert max(rows_seen) <= 8 * 100
