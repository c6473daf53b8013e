import io
import multiprocessing
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import soundfile

import wfstfeat
from tests.support import EXAMPLE, EXAMPLE_WORDS, run, write
from wfstfeat import builtin
from wfstfeat.cli.main import command
from wfstfeat.settings import Settings, settings


@pytest.fixture(scope="module")
def recognizer():
    return wfstfeat.Recognizer()


def test_audio_in_any_form_gives_the_same_words(recognizer):
    samples, rate = soundfile.read(EXAMPLE, dtype="int16")
    result = recognizer.decode(EXAMPLE)
    assert result.text == EXAMPLE_WORDS
    assert all(0.5 < word.confidence < 1 and word.start < word.end for word in result.words)
    stereo = np.column_stack([samples, samples])
    for audio in (samples, samples / 32768, samples.tobytes(), stereo, stereo.T):
        assert recognizer.decode(audio, rate).words == pytest.approx(result.words)
    assert recognizer.decode(np.repeat(samples, 3), 3 * rate).text == EXAMPLE_WORDS
    assert recognizer.decode(samples[:0], rate).text == ""


@pytest.mark.parametrize("size", [77, 5000])
def test_chunks_with_a_fixed_mean_give_the_plain_result(recognizer, size):
    samples, rate = soundfile.read(EXAMPLE)
    stream, partials = recognizer.stream(rate, normalize_by=EXAMPLE, split=False), []
    for first in range(0, len(samples), size):
        assert stream.feed(samples[first : first + size]) == []
        partials.append(stream.partial())
    [result], plain = stream.finish(), recognizer.decode(EXAMPLE)
    assert [(w.word, w.start, w.end) for w in result.words] == [
        (w.word, w.start, w.end) for w in plain.words
    ]
    assert all(EXAMPLE_WORDS.startswith(text[:5]) for text in partials[-2:])
    assert 0 < len(partials[len(partials) // 2].split()) < 6
    with pytest.raises(wfstfeat.WfstfeatError, match="finished"):
        stream.feed(samples)


def test_a_stream_gives_each_result_at_its_pause(recognizer):
    samples, rate = soundfile.read(EXAMPLE)
    stream, pause = recognizer.stream(rate), np.zeros(12 * rate)
    assert stream.feed(pause) == []
    for turn in range(2):
        [result] = stream.feed(samples) + stream.feed(pause)
        assert result.text == EXAMPLE_WORDS
        assert result.words[1].start == pytest.approx(12.67 + turn * 14.8, abs=0.1)
    assert stream.finish() == []


def test_lattices_are_listed_rescored_and_saved(tmp_path):
    lattice = wfstfeat.Recognizer(beam=25, lattice_beam=20).decode(EXAMPLE).lattice
    first, second = lattice.nbest(2)
    assert first.text == EXAMPLE_WORDS != second.text
    run("lm", write(tmp_path / "text", second.text), "-o", tmp_path / "lm")
    rescorer = wfstfeat.Rescorer(
        {"lm": tmp_path / "lm", "again": builtin.MODEL}, weights={"lm": 20}
    )
    result = rescorer.rescore(lattice, EXAMPLE)
    assert result.text == second.text
    assert result.costs["again"] == pytest.approx(result.costs["am"], rel=1e-4)
    result.lattice.save(tmp_path / "lat")
    assert run("rescore", tmp_path / "lat") == f"synthetic {second.text}\n"
    assert wfstfeat.Recognizer(beam=40, boost={second.text: 6}).decode(EXAMPLE).text == second.text
    with pytest.raises(wfstfeat.WfstfeatError, match="give the audio"):
        rescorer.rescore(lattice)


@pytest.mark.parametrize(
    ("audio", "rate", "message"),
    [([0.1], None, "needs its rate"), ([3000.0], 8000, "scale them"), ([np.nan], 8000, "floats")],
)
def test_bad_samples(recognizer, audio, rate, message):
    with pytest.raises(wfstfeat.WfstfeatError, match=message):
        recognizer.decode(audio, rate)


def test_weights_in_any_form(tmp_path):
    for weights in ({"am": 0.25}, "am=0.25", write(tmp_path / "w.toml", "am = 0.25")):
        assert (
            wfstfeat.Recognizer(weights=weights).decode([0.0], 8000).lattice.weights["am"] == 0.25
        )
    with pytest.raises(wfstfeat.WfstfeatError, match="finite numbers"):
        wfstfeat.Rescorer(weights={"lm": np.nan})


def test_bytes_are_told_apart_by_their_content(recognizer):
    samples, rate = soundfile.read(EXAMPLE, dtype="int16")
    for form in ("FLAC", "WAV", "OGG", "MP3"):
        soundfile.write(file := io.BytesIO(), samples, rate, format=form)
        assert recognizer.decode(file.getvalue()).text == EXAMPLE_WORDS
    stream, data = recognizer.stream(rate, normalize_by=EXAMPLE, split=False), samples.tobytes()
    for first in range(0, len(data), 1001):
        stream.feed(data[first : first + 1001])
    assert stream.finish()[0].text == EXAMPLE_WORDS


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda x: (x / 32768).astype("f4").tobytes(), "seem to hold floats"),
        (lambda x: (x / 32768).tobytes(), "seem to hold floats"),
        (lambda x: x.tobytes()[1:], "no whole number"),
        (lambda x: x.astype("i4"), "range of 16 bits"),
        (lambda x: np.stack([x, np.roll(x, 9000)]), "batch of recordings"),
        (lambda x: [x, x[:100]], "rows of different lengths"),
    ],
)
def test_samples_that_would_give_wrong_words_are_refused(recognizer, spoil, message):
    samples, rate = soundfile.read(EXAMPLE, dtype="int16")
    with pytest.raises(wfstfeat.WfstfeatError, match=message):
        recognizer.decode(spoil(samples), rate)


def test_processes_and_threads_share_a_recognizer(recognizer):
    expected = recognizer.decode(EXAMPLE)
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        [found] = pool.map(recognizer.decode, [EXAMPLE])
        with pytest.raises(FileNotFoundError):
            pool.apply(wfstfeat.Recognizer, ["absent.model"])
    # The other process has its own number of BLAS threads, so its last digits may differ.
    for word, wanted in zip(found.words, expected.words, strict=True):
        assert vars(word) == pytest.approx(vars(wanted))
    assert found.lattice.best().text == EXAMPLE_WORDS
    with ThreadPoolExecutor(3) as threads:
        assert list(threads.map(recognizer.decode, [EXAMPLE] * 6)) == [expected] * 6


def test_a_command_in_this_process_leaves_no_settings_behind(recognizer, tmp_path):
    arguments = ["decode", str(EXAMPLE), "absent.wav", "--keep-going", "--channel=1", "-o"]
    command.main([*arguments, str(tmp_path / "out")], standalone_mode=False)
    assert settings() == Settings()
    with pytest.raises(wfstfeat.WfstfeatError, match=r"absent\.wav"):
        recognizer.decode_all([EXAMPLE, "absent.wav"])


def test_an_archive_that_is_written_again_is_read_again(tmp_path):
    recognizer = wfstfeat.Recognizer(tokens=write(tmp_path / "tokens", "_\na\nb\n|\n"))
    for column, word in ((1, "a"), (2, "b")):
        np.savez(tmp_path / "scores.npz", **{word: np.eye(4)[[column]]})
        assert [(r.id, r.text) for r in recognizer.decode_all(tmp_path / "scores.npz")] == [
            (word, word)
        ]
