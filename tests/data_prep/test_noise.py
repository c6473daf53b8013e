import numpy as np
import pytest
import soundfile

from tests.support import refusal, run, tone_corpus
from wfstfeat.data_prep.noise import Condition, Noise, room_response
from wfstfeat.formats.speech.data_dir import read_transcribed


def samples_of(folder):
    return [soundfile.read(one.path)[0] for one in read_transcribed(folder)[0]]


def decibels(signal):
    return 10 * np.log10(np.sum(signal**2))


@pytest.fixture
def clean(tmp_path):
    tone_corpus(tmp_path / "clean", 6, seed=0)
    return tmp_path / "clean"


def test_the_snr_is_as_asked_and_the_seed_decides_the_noise(clean, tmp_path):
    for name, seed in (("a", 0), ("b", 0), ("c", 1)):
        run("mix-noise", clean, "--noise=pink", "--snr=-5", "--seed", seed, "-o", tmp_path / name)
    assert (tmp_path / "a/text").read_text() == (clean / "text").read_text()
    assert (tmp_path / "a/utt2spk").read_text() == (clean / "utt2spk").read_text()
    for speech, a, b, c in zip(
        *map(samples_of, (clean, *(tmp_path / n for n in "abc"))), strict=True
    ):
        assert decibels(speech) - decibels(a - speech) == pytest.approx(-5, abs=0.3)
        assert np.array_equal(a, b)
        assert not np.array_equal(a, c)


def test_training_and_test_hear_different_halves_of_a_recording(clean, tmp_path):
    soundfile.write(tmp_path / "hum.wav", np.repeat([0.5, -0.5], 500), 8000)
    noise = ("--noise", tmp_path / "hum.wav", "--snr=0")
    run("mix-noise", clean, *noise, "-o", tmp_path / "test")
    run("mix-noise", clean, *noise, "--part=train", "-o", tmp_path / "train")
    for speech, train, test in zip(
        *map(samples_of, (clean, tmp_path / "train", tmp_path / "test")), strict=True
    ):
        assert (train > speech).all()
        assert (test < speech).all()


def test_a_multi_condition_set_records_what_each_copy_drew(clean, tmp_path):
    varied = ("--noise=white", "--noise=pink", "--snr=clean,5", "--copies=4")
    run("mix-noise", clean, *varied, "-o", tmp_path / "multi", "-j2")
    conditions = dict(map(str.split, (tmp_path / "multi/utt2condition").read_text().splitlines()))
    assert set(conditions.values()) == {"clean", "white+5dB", "pink+5dB"}
    originals = {one.id: (one, words) for one, words in zip(*read_transcribed(clean), strict=True)}
    for one, words in zip(*read_transcribed(tmp_path / "multi"), strict=True):
        original, said = originals[one.id[:-2]]
        assert (words, one.speaker) == (said, f"{original.speaker}-{conditions[one.id]}")
        is_same = np.array_equal(soundfile.read(one.path)[0], soundfile.read(original.path)[0])
        assert is_same == (conditions[one.id] == "clean")


def test_pink_noise_has_equal_power_in_each_octave():
    spectrum = np.fft.rfft(Noise("pink", "test").stretch(160000, 16000, np.random.default_rng(0)))
    octaves = [decibels(abs(spectrum[low : 2 * low])) for low in (1250, 5000, 40000)]
    assert np.ptp(octaves) < 0.5


def test_a_room_decays_by_60_db_in_its_time_and_keeps_the_level():
    random = np.random.default_rng(0)
    tail = room_response(0.5, 16000, random)[1:]
    assert decibels(tail[:800]) - decibels(tail[4000:4800]) == pytest.approx(30, abs=1)
    click = np.append(1000.0, np.zeros(7999))
    heard = Condition(None, 0, 0.3)(click, 8000, random)
    assert decibels(heard) == pytest.approx(decibels(click))
    assert decibels(heard[1:]) == pytest.approx(decibels(heard[:1]))


def test_loud_noise_is_scaled_and_not_clipped():
    heard = Condition(Noise("white", "test"), -20, 0)(
        np.full(999, 3e4), 8000, np.random.default_rng(0)
    )
    assert (abs(heard) > 32766).sum() == 1


def test_mistakes(clean, tmp_path):
    mix = ("mix-noise", clean, "-o", tmp_path / "noisy")
    assert "--noise with --snr" in refusal(*mix, "--noise=pink")
    assert "nor white or pink" in refusal(*mix, "--noise=brown", "--snr=3")
    assert "another folder" in refusal(*mix, "--reverb=1", "-o", clean)
