import kaldi_native_fbank as knf
import kaldiio
import numpy as np
import pytest
import soundfile

from tests.support import CORPORA, EXAMPLE, available, run
from wfstfeat.acoustics.features.extraction import Extractor
from wfstfeat.acoustics.features.front_end import FrontEnd
from wfstfeat.acoustics.features.mfcc import Mfcc
from wfstfeat.acoustics.features.steps import Deltas
from wfstfeat.arrays import floats
from wfstfeat.formats.speech.audio import read_audio
from wfstfeat.formats.speech.data_dir import Utterance, read_data_dir


@pytest.mark.parametrize(("rate", "use_energy"), [(16000, False), (8000, True), (22050, False)])
def test_mfcc_equals_kaldi_native_fbank(rate, use_energy):
    samples = read_audio(EXAMPLE, rate)
    samples = floats(samples + np.random.default_rng(0).normal(0, 20, len(samples)))
    options = knf.MfccOptions()
    options.frame_opts.samp_freq, options.frame_opts.dither = rate, 0
    options.mel_opts.num_bins, options.use_energy = 23, use_energy
    peer = knf.OnlineMfcc(options)
    peer.accept_waveform(rate, samples.tolist())
    expected = [peer.get_frame(t) for t in range(peer.num_frames_ready)]
    np.testing.assert_allclose(Mfcc(rate, use_energy=use_energy)(samples), expected, atol=2e-3)


def test_features_equal_kaldis(kaldi, tmp_path):
    run("prepare", "an4", available(CORPORA / "an4"), "-o", tmp_path)
    run("features", tmp_path / "test", "--raw", "-o", tmp_path / "raw.ark")
    run("features", tmp_path / "test", "-o", tmp_path / "full.ark")
    raw, full = (dict(kaldiio.load_ark(str(tmp_path / name))) for name in ("raw.ark", "full.ark"))
    for key, expected in kaldiio.load_ark(str(kaldi.folder / "mfcc-first3.ark")):
        np.testing.assert_allclose(raw[key], expected, atol=2e-3)
    for key, expected in kaldiio.load_ark(str(kaldi.folder / "feats.ark")):
        assert abs(full[key] - expected).mean() < 0.05  # Kaldi's were compressed to 8 bits


@pytest.mark.parametrize("n_frames", [1, 3, 20])
def test_deltas_are_regressions_over_repeated_edges(n_frames):
    features = floats(np.random.default_rng(0).normal(0, 1, (n_frames, 2)))
    slope = np.arange(-2, 3) / 10
    expected = [
        [
            sum(
                w * features[np.clip(t + k - len(taps) // 2, 0, n_frames - 1)]
                for k, w in enumerate(taps)
            )
            for taps in ([1], slope, np.convolve(slope, slope))
        ]
        for t in range(n_frames)
    ]
    np.testing.assert_allclose(Deltas()(features), np.reshape(expected, (n_frames, 6)), atol=1e-5)


def test_means_are_per_speaker_or_per_utterance(tones):
    utterances = read_data_dir(tones.test)

    def cepstra(normalization):
        extract = Extractor(FrontEnd(Mfcc(8000), normalization, ()), utterances)
        return [extract(utterance) for utterance in utterances]

    assert max(abs(matrix.mean(axis=0)).max() for matrix in cepstra("utterance")) < 1e-3
    assert abs(np.concatenate(cepstra("speaker")[::4]).mean(axis=0)).max() < 1e-3
    assert abs(cepstra("speaker")[0].mean(axis=0)).max() > 0.5


def test_digital_silence_does_not_move_the_mean(tmp_path):
    samples = np.random.default_rng(0).normal(0, 0.1, 64000)
    found = []
    for name, padding in (("plain.wav", 0), ("padded.wav", 64000)):
        soundfile.write(tmp_path / name, np.pad(samples, (0, padding)), 16000)
        utterance = Utterance("u", "s", "u", tmp_path / name)
        found.append(Extractor(FrontEnd(), [utterance])(utterance)[:300])
    np.testing.assert_allclose(*found, atol=0.1)
