"""Alignment of speech with the built-in model: mistakes, confidences and boundaries."""

import numpy as np
import pytest
import soundfile

import wfstfeat
from tests import networks
from tests.support import CORPORA, EXAMPLE, available
from wfstfeat.alignment import edges
from wfstfeat.formats.speech.audio import read_audio
from wfstfeat.formats.speech.data_dir import read_transcribed

WORDS = "Enter four seven two nine five"
SAMPLES, RATE = soundfile.read(EXAMPLE)


@pytest.fixture(scope="module")
def aligner():
    return wfstfeat.Aligner()


@pytest.fixture(scope="module")
def exact(aligner):
    return aligner.align(EXAMPLE, WORDS)


def times(words):
    return np.array([(word.start, word.end) for word in words])


def test_a_right_transcript_is_trusted(exact):
    assert exact.mismatches == ()
    assert min(word.confidence for word in exact.words) > 0.9
    assert exact.words[0].start == pytest.approx(0.36, abs=0.03)


@pytest.mark.parametrize(
    "text", ["Enter 4 7 2 9 5.", "Enter—four,seven “two” nine… five!", "enter 4 SEVEN 2 nine 5"]
)
def test_written_text_has_the_times_of_plain_words(aligner, exact, text, caplog):
    assert times(aligner.align(EXAMPLE, text).words) == pytest.approx(times(exact.words))
    assert not caplog.messages


def test_a_number_of_several_words_is_one_word(aligner, exact):
    _, number = aligner.align(EXAMPLE, "Enter 47295").words
    assert (number.word, number.start, number.end) == ("47295", *times(exact.words).flat[[2, -1]])
    assert number.confidence > 0.9


def test_a_tag_is_some_sound_and_not_its_name(aligner, exact, caplog):
    text = "Enter [noise] nine five"
    assert times(aligner.align(EXAMPLE, text).words)[2:] == pytest.approx(
        times(exact.words)[4:], abs=0.06
    )
    assert aligner.align(EXAMPLE, text, phones=True).text == "EH N T ER SPN N AY N F AY V"
    assert not caplog.messages


def test_a_tag_may_last_long(aligner):
    result = aligner.align(np.tile(SAMPLES, 8), "Enter [crosstalk]", RATE)
    assert result.mismatches == ()
    assert result.words[1].end > 7.5 * len(SAMPLES) / RATE


def test_a_wrong_transcript_is_reported(aligner, caplog):
    result = aligner.align(EXAMPLE, "Wash the blue dishes, please.")
    assert result.confidence < 0.2
    assert [(m.kind, m.text) for m in result.mismatches] == [("different", result.text)]
    assert "fits badly" in caplog.messages[0]


def test_in_a_short_recording_words_that_sound_different_have_phones(aligner):
    result = aligner.align(EXAMPLE, "Enter four should wash mile five", phones=True)
    assert result.text == "EH N T ER F AO R SH UH D W AA SH M AY L F AY V"
    assert "different" in [mismatch.kind for mismatch in result.mismatches]


def test_a_lone_word_keeps_its_length(aligner, exact, caplog):
    result = aligner.align(EXAMPLE, "Enter")
    assert times(result.words) == pytest.approx(times(exact.words[:1]), abs=0.08)
    [(kind, start, end, _)] = result.mismatches
    assert kind == "untranscribed"
    assert (start, end) == pytest.approx((exact.words[1].start, exact.words[-1].end), abs=0.15)
    assert f"from {start:.2f} to {end:.2f} s" in caplog.messages[-1]


def test_a_wrong_word_has_the_lowest_confidence(aligner, exact):
    result = aligner.align(EXAMPLE, "Enter four mashed two nine five")
    assert [word.word for word in result.words if word.confidence < 0.5] == ["mashed"]
    assert [m.text for m in result.mismatches if m.kind == "different"] == ["mashed"]
    others = [0, 1, 3, 4, 5]
    assert times(result.words)[others] == pytest.approx(times(exact.words)[others], abs=0.15)


@pytest.mark.parametrize("interlude", ["music", "silence", "hiss"])
def test_an_interlude_moves_no_word(aligner, exact, interlude):
    seconds = np.arange(20 * RATE) / RATE
    pitches = 220 * 2 ** (np.random.default_rng(0).integers(0, 13, 80) / 12)
    phase = 2 * np.pi * np.cumsum(np.repeat(pitches, RATE // 4)) / RATE
    sound = {
        "music": 0.1
        * sum(np.sin(k * phase) / k for k in range(1, 9))
        * np.exp(-8 * (seconds % 0.25)),
        "silence": 0 * seconds,
        "hiss": np.random.default_rng(0).normal(0, 0.01, len(seconds)),
    }[interlude]
    result = aligner.align(np.concatenate([SAMPLES, sound, SAMPLES]), f"{WORDS}. {WORDS}.", RATE)
    expected = np.vstack([times(exact.words), times(exact.words) + 20 + len(SAMPLES) / RATE])
    assert times(result.words) == pytest.approx(expected, abs=0.05)
    assert interlude == "music" or not result.mismatches


def test_no_words_and_no_speech(aligner):
    assert aligner.align(np.zeros(RATE), "", RATE).confidence == 1
    assert aligner.align(EXAMPLE, "…").confidence == 0
    assert aligner.align(np.zeros(3 * RATE), "hello there", RATE).confidence < 0.1


@pytest.mark.parametrize("noise", [0, 1, 30])
def test_edges_pass_over_a_click_but_keep_a_release(noise):
    seconds = np.arange(2 * edges.RATE) / edges.RATE
    samples = np.random.default_rng(0).normal(0, noise, len(seconds))
    for start, end, hertz in [(0.42, 0.43, 3000), (0.5, 0.9, 400), (0.97, 1.0, 4000)]:
        samples += (
            3000 * np.sin(2 * np.pi * hertz * seconds) * ((start < seconds) & (seconds < end))
        )
    listener = edges.Listener(np.array_split(samples.astype(np.float32), 50))
    start = listener.edge(edges.Probe(edges.START, 0.9, 0.6, 0.4, 0.4, 0.2))
    end = listener.edge(edges.Probe(edges.END, 0.55, 0.85, 1.1, 1.1, 1.3))
    assert (start, end) == pytest.approx((0.5, 1.0), abs=0.008)


def test_a_pretrained_network_aligns_audio(network):
    samples, spans, _ = networks.spoken(np.random.default_rng(0), ["CAT", "ABBA", "TAB"])
    result = wfstfeat.Aligner(network).align(samples, "Cat, Abba: tab!", networks.RATE)
    assert (result.text, result.mismatches) == ("Cat Abba tab", ())
    assert times(result.words) == pytest.approx(np.array(spans), abs=0.2)  # | is a tone too


def test_a_sentence_missing_from_real_speech_or_added_to_it(aligner):
    utterances, sentences = read_transcribed(available(CORPORA / "test-clean" / "dev"))
    samples = np.concatenate([read_audio(one.sound, 16000) for one in utterances[:8]]) / 32768
    before, middle, after = sum(sentences[:3], ()), sentences[3], sum(sentences[4:8], ())
    exact = aligner.align(samples, before + middle + after, 16000)
    assert exact.confidence > 0.9
    starts, first, end = times(exact.words)[:, 0], len(before), len(before + middle)

    missing = aligner.align(samples, before + after, 16000)
    assert times(missing.words)[:, 0] == pytest.approx(
        np.delete(starts, range(first, end)), abs=0.5
    )
    [gap] = set(missing.mismatches) - set(exact.mismatches)
    assert (gap.start, gap.end) == pytest.approx((starts[first], exact.words[end - 1].end), abs=0.5)

    added = aligner.align(samples, before + sentences[50] + middle + after, 16000)
    assert [w.start for w in added.words if w.end > w.start] == pytest.approx(starts, abs=0.5)
    assert [m.kind for m in set(added.mismatches) - set(exact.mismatches)] == ["unspoken"]
