import numpy as np
import pytest
import soundfile

import wfstfeat
from tests.support import EXAMPLE, EXAMPLE_WORDS, run, write
from wfstfeat import builtin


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
