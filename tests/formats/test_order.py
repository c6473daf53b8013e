"""NIST's formats are written in NIST's order, and read in any."""

import pytest

from tests.support import write
from wfstfeat.formats.transcripts.conversion import utterances_in
from wfstfeat.formats.transcripts.hypotheses import Hypothesis, Origin, TimedWord
from wfstfeat.formats.transcripts.word_output import word_writer, write_words


def said(recording, channel, start, word):
    words = (TimedWord(word, start, start + 1, ()),)
    return Hypothesis(Origin(word, recording, start, channel), start + 1, words, {}, True)


BY_SPEAKER = [said("b", "A", 0, "d"), said("a", "B", 0, "c"), said("a", "A", 10, "b")]
BY_SPEAKER.append(said("a", "A", 9, "a"))


@pytest.mark.parametrize("form", ["ctm", "stm"])
def test_lines_are_sorted_by_recording_channel_and_time(form, capsys):
    write_words(None, form, BY_SPEAKER)
    assert [line[-1] for line in capsys.readouterr().out.splitlines()] == list("abcd")


def test_live_words_do_not_wait(capsys):
    with word_writer(None, "ctm", n_recordings=0) as write_one:
        write_one(BY_SPEAKER[0])
        assert capsys.readouterr().out == "b A 0.000 1.000 d\n"


def test_misplaced_lines_are_sorted_but_the_strays_of_nists_rover_are_not(tmp_path):
    def read(lines):
        [found] = utterances_in(write(tmp_path / "a.ctm", "".join(lines)), "text")
        return found.text

    lines = [f"r 1 {n / 2} 0.5 w{n}\n" for n in range(400)]
    expected = read(lines)
    assert read(lines[:50] + lines[53:56] + lines[50:53] + lines[56:]) == expected
    assert read([*lines[:50], lines[51], lines[50], *lines[52:]]) == expected
    assert read([*lines[:51], "r 1 24.9 0.5 w51\n", *lines[52:]]) == expected
