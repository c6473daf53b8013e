import numpy as np
import pytest

from tests.support import EXAMPLE
from wfstfeat.acoustics.features import extraction
from wfstfeat.acoustics.features.chunks import LiveFeatures
from wfstfeat.acoustics.features.extraction import Extractor
from wfstfeat.acoustics.features.front_end import FrontEnd
from wfstfeat.acoustics.features.mfcc import Mfcc
from wfstfeat.formats.speech import audio, decoders
from wfstfeat.formats.speech.inputs import recording_at

FRONT_END = FrontEnd(Mfcc(8000, dither=1))
UTTERANCE = recording_at(EXAMPLE)


def in_chunks(samples, example, seed):
    live = LiveFeatures(FRONT_END, example)
    cuts = np.sort(np.random.default_rng(seed).integers(len(samples), size=150))
    return np.concatenate([*map(live.push, np.split(samples, cuts)), live.finish()])


def test_chunks_give_the_features_of_the_whole(monkeypatch):
    whole = Extractor(FRONT_END, [UTTERANCE])(UTTERANCE)
    samples = audio.read_audio(EXAMPLE, 8000)
    assert in_chunks(samples, samples, 0) == pytest.approx(whole, abs=1e-3)
    monkeypatch.setattr(extraction, "_MAX_WHOLE_FRAMES", 10)
    monkeypatch.setattr(decoders, "BLOCK_SAMPLES", 3000)
    blocks = list(Extractor(FRONT_END, [UTTERANCE]).blocks(UTTERANCE))
    assert len(blocks) > 10
    assert np.concatenate(blocks) == pytest.approx(whole, abs=1e-3)


def test_a_running_mean_ignores_chunks_and_long_pauses():
    speech = audio.read_audio(EXAMPLE, 8000)
    pause = np.random.default_rng(0).normal(0, 10, 160_000).astype(np.float32)
    samples = np.concatenate([pause, speech, speech])
    features = in_chunks(samples, None, 0)
    assert in_chunks(samples, None, 1) == pytest.approx(features, abs=1e-3)
    alone = in_chunks(speech, speech, 0)[:, 0].mean()
    plain = in_chunks(samples, samples, 0)[-278:, 0].mean()
    assert abs(features[-278:, 0].mean() - alone) < abs(plain - alone) / 4
