"""Words with times: CTM, STM, trn, TextGrid, subtitles and DOT."""

import html
import re

import numpy as np
import pytest
from praatio import textgrid

from tests.samples import SLF, TEXTGRID, TEXTS
from tests.support import EXAMPLE, EXAMPLE_WORDS, refusal, run, write
from wfstfeat.errors import WfstfeatError
from wfstfeat.formats.storage.outputs import file_name
from wfstfeat.formats.transcripts.conversion import utterances_in
from wfstfeat.formats.transcripts.hypotheses import Hypothesis, Origin, TimedWord
from wfstfeat.formats.transcripts.word_output import write_words

HARD = ['"', "<b>", "a-->b", "&amp;", "{\\an8}", "!x", "[1]", "naïve", "=1+1", "12", "\\"]


def random_words(seed, count=40):
    random = np.random.default_rng(seed)
    times = (np.cumsum(random.integers(1, 100, 2 * count)) / 100).reshape(-1, 2).tolist()
    words = tuple(TimedWord(str(random.choice(HARD)), *pair, ()) for pair in times)
    return Hypothesis(Origin("../r", "../r"), times[-1][1], words, {}, True)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("form", ["text", "trn", "stm", "ctm", "textgrid"])
def test_round_trips(form, seed, tmp_path):
    original = random_words(seed)
    write_words(tmp_path / "out", form, [original])
    [copy] = utterances_in(tmp_path / "out", form)
    assert (copy.origin.recording, copy.text) == ("../r", original.text)
    if form in ("ctm", "textgrid"):
        assert np.allclose([w[1:3] for w in copy.words], [w[1:3] for w in original.words])


@pytest.mark.parametrize("form", ["long_textgrid", "short_textgrid"])
def test_textgrids_to_and_from_praatio(form, tmp_path):
    original = random_words(0)
    write_words(tmp_path / "a.TextGrid", "textgrid", [original])
    grid = textgrid.openTextgrid(tmp_path / "a.TextGrid", False)
    assert [(e.label, e.start, e.end) for e in grid.getTier("words").entries] == [
        w[:3] for w in original.words
    ]
    grid.save(str(tmp_path / "b.TextGrid"), form, True)
    assert next(utterances_in(tmp_path / "b.TextGrid", "text")).text == original.text


def test_textgrids_are_references(tmp_path):
    (tmp_path / "r.TextGrid").write_text(TEXTGRID, encoding="utf-16")
    found = write(tmp_path / "out.ctm", "r 1 0.5 0.7 café\nr 1 1.3 0.5 tea\n")
    assert run("score", tmp_path, found).startswith("WER 50.00% (1 errors in 2 words")
    turns = write(
        tmp_path / "r.TextGrid", TEXTGRID.replace(" - words", "").replace("café", "café\nnoir")
    )
    assert run("convert", turns, "--format=stm").startswith("r 1 Zoë 0.500 1.250 café noir\n")
    with pytest.raises(WfstfeatError, match=r"r\.TextGrid:25: expected a number"):
        list(utterances_in(write(turns, TEXTGRID.removesuffix('1.25\n2\n"say""so"\n')), "text"))


@pytest.mark.parametrize("form", ["srt", "vtt"])
def test_subtitles_are_short_and_keep_words_as_text(form, tmp_path):
    original = random_words(1, 200)
    write_words(tmp_path / "a.sub", form, [original])
    cues = (tmp_path / "a.sub").read_text().removeprefix("WEBVTT\n\n").strip().split("\n\n")
    point, shown = {"srt": ",", "vtt": r"\."}[form], []
    for number, (index, times, *lines) in enumerate(map(str.splitlines, cues), 1):
        assert int(index) == number
        assert re.fullmatch(" --> ".join([rf"\d\d:\d\d:\d\d{point}\d{{3}}"] * 2), times)
        assert 1 <= len(lines) <= 2
        assert not re.search(r"<b|-->" + r"|\{\\" * (form == "srt"), "".join(lines))
        shown += lines
    text = " ".join(shown)
    assert (html.unescape(text) if form == "vtt" else text.replace("\u2060", "")) == original.text


def test_decode_and_convert_write_the_same_subtitles(tmp_path):
    run("decode", EXAMPLE, "--format=ctm", "-o", tmp_path / "a.ctm")
    subtitles = run("decode", EXAMPLE, "--format=srt")
    assert subtitles == run("convert", tmp_path / "a.ctm", "--format=srt")
    assert subtitles.splitlines()[2] == EXAMPLE_WORDS
    two = write(tmp_path / "two.ctm", TEXTS["a.ctm"])
    assert "name a folder" in refusal("convert", two, "--format=vtt", "-o", tmp_path / "a.vtt")
    assert "lacks the word times" in refusal(
        "convert", write(two, TEXTS["a.stm"]).rename(tmp_path / "a.stm"), "--format=ctm"
    )


def test_dot_quotes_words(tmp_path):
    path = write(tmp_path / "a.slf", SLF.replace("W=tea", r"W=x\"];\\N&lt;"))
    assert r'[label="x\"];\\N&amp;lt; / 7.50"' in run(
        "lattice", "convert", path, "--format=dot", "-o-"
    )


def test_ids_make_distinct_plain_file_names():
    keys = ["..", ".", "/etc/x", "a/b", "a%2Fb", "a\\b", "C:x", "\0", "é" * 300, "é" * 301]
    names = {file_name(key, "") for key in keys}
    assert len(names) == len(keys)
    assert all(re.fullmatch(r"[^./\\:\0][^/\\:\0]*", n) and len(n.encode()) < 230 for n in names)
