"""Scoring and combining the files that people have, with no script in between."""

import json
import math
import re
import shutil
import subprocess

import jiwer
import numpy as np
import pytest

import wfstfeat
from tests.support import EXAMPLE, attempt, run, write

STM = "talk A ann 0 4 it cost twenty five dollars\ntalk A bob 20 22 mister lee agreed\n"
SRT = "1\n00:00:00,000 --> 00:00:22,000\nIt cost $25. Mr. Lee agreed.\n"
TIMES = [0, 1, 2, 2.5, 3, 20, 20.5, 21]


def ctm(text, recording="talk 1"):
    pairs = zip(TIMES, text.split(), strict=True)
    return "".join(f"{recording} {start} 0.5 {word}\n" for start, word in pairs)


@pytest.fixture
def score(tmp_path):
    def score(reference, hypothesis, names=("ref.txt", "hyp.txt"), **options):
        texts = zip(names, (reference, hypothesis), strict=True)
        found = wfstfeat.score(*(write(tmp_path / n, text) for n, text in texts), **options)
        return found.errors, found.words

    return score


@pytest.mark.parametrize(
    ("said", "written", "errors"),
    [
        ("it's a well known cafe", "“It\u2019s a well-known… cafe!”", 0),
        ("its", "it's", 1),
        ("four pounds twenty pence", "£4.20", 0),
        ("in nineteen eighty four", "In 1984,", 0),
        ("in nineteen eighty five", "In 1984,", 1),
        ("five million dollars or three point five per cent", "$5 million, or 3.5%", 0),
        ("1000 on the 2nd at 9:30", "1,000 on the second at nine thirty", 0),
        ("doctor who of the u s", "Dr. Who [door slams] of the U.S. <unk>", 0),
        ("minus four", "-4", 0),
        ("नमस्ते दुनिया", "नमस्ते, दुनिया।", 0),
        ("नमस्ते", "नमस्त", 1),
    ],
)
def test_normalisation(said, written, errors):
    for sides in ([said], [written]), ([written], [said]):
        assert wfstfeat.score(*sides, normalize_text=True).errors == errors


def test_numerals_on_both_sides_stay_one_word_and_markup_survives():
    assert wfstfeat.score(["im Jahr 1984"], ["Im Jahr 1985."], normalize_text=True).wer == 100 / 3
    sides = ["{ ok / fine } (uh) th- mr. x"], ["Fine, there! Sir X."]
    assert (
        wfstfeat.score(*sides, rules="sclite", normalize_text=True, map={"mr.": "sir"}).errors == 0
    )


@pytest.mark.parametrize(
    ("hypothesis", "warning"),
    [("u1 Go in, two.", "has punctuation, unlike"), ("u1 go in 2", "has digits"), ("u1 go on", "")],
)
def test_a_warning_says_when_to_normalise(hypothesis, warning, score, caplog):
    score("u1 go in two", hypothesis)
    assert warning in caplog.text
    assert ("--normalize-text" in caplog.text) == bool(warning)


def test_a_language_model_of_punctuated_text(tmp_path):
    path = write(tmp_path / "a.srt", SRT)
    assert "give --normalize-text" in attempt("lm", path).stderr
    unigrams = re.findall(
        r"^\S+\s+([^<\s]+)", run("lm", path, "--normalize-text", "--order=1"), re.M
    )
    assert {word for word in unigrams if "=" not in word} >= {"it", "mr", "agreed"}
    assert not any(word.endswith(".") or word == "-->" for word in unigrams)


def random_sentences(seed, count):
    random = np.random.default_rng(seed)
    words = ["a", "be", "bead", "dab", "ebb", "straße"]
    return [" ".join(random.choice(words, random.integers(1, 90))) for _ in range(count)]


def test_characters_are_counted_as_jiwer_counts_them_without_spaces():
    sides = random_sentences(0, 20), random_sentences(1, 20)
    theirs = jiwer.cer(*([text.replace(" ", "") for text in side] for side in sides))
    assert wfstfeat.score(*sides, cer=True).wer == pytest.approx(100 * theirs)


@pytest.mark.skipif(not shutil.which("sctk"), reason="NIST's SCTK is not installed")
def test_characters_are_counted_as_sclite_counts_them(tmp_path):
    for seed, name in enumerate(("ref.trn", "hyp.trn")):
        lines = (f"{text} (s_{n})\n" for n, text in enumerate(random_sentences(seed, 20)))
        write(tmp_path / name, "".join(lines))
    command = "sctk sclite -r ref.trn -h hyp.trn -i spu_id -e utf-8 -c -o rsum stdout"
    table = subprocess.check_output(command.split(), cwd=tmp_path, text=True)
    _, total, _, *edits, _, _ = map(int, re.findall(r"\d+", re.search(r"\| Sum .*", table)[0]))
    ours = wfstfeat.score(tmp_path / "ref.trn", tmp_path / "hyp.trn", cer=True)
    assert [ours.words, ours.substitutions, ours.deletions, ours.insertions] == [total, *edits]


def test_scripts_without_spaces(score, caplog):
    assert score("ありがとう。\n", "ありが とお\n", cer=True, normalize_text=True) == (1, 5)
    assert "--cer" not in caplog.text
    score("u1 ภาษาไทย", "u1 ภาษา ไทย")
    assert "--cer" in caplog.text


@pytest.mark.parametrize(
    ("reference", "hypothesis", "expected"),
    [
        ("thank you all", "thank ewe all", (1, 3)),
        ("rain fell\nrain stops", "rain fell\ntrain stops", (1, 4)),
        ("eins zwei\ndrei vier\nfünf sechs", "eins zwei\nbrei vier\nfünf sechs", (1, 6)),
        ("red cars go", "read cars go", (1, 3)),
        ("Guten Tag\nWie geht es?", "Guten Tag\nWie steht es?", (1, 5)),
        ("Interview we go on", "Interview we go", (1, 3)),
        ("1 2 3\n1 5 6", "1 2 3\n1 5 7", (1, 6)),
        ("id text\nu1 a b\nu2 c", "u1, a b\nu2, d", (1, 3)),
        ("intro|a b\noutro|c", '"intro"\t"a b"\n"outro"\t"d"', (1, 3)),
        ("u1\tann\ta b\nu2\tbob\tc", "u1 a b\nu2 d", (1, 3)),
        ("we go\nyou stay\nthey run", "we go\n\nthey run", (2, 6)),
        ("we go\n\nyou stay", "we go\nyou stray", (1, 4)),
        ("we go to town\ntoday", "we\ngo to town today", (0, 5)),
        ("Rain fell today", "talk RAIN FELL", (1, 3)),
        ("rain fell today", "talk rain fell", (1, 3)),
        ("we go\nyou stay", "u1 we go\nu2 you stray", (1, 4)),
        ("ann we go\nbob you stay", "bob you stay\nann we go", (0, 4)),
        ("yes YES\nthe THE", "yes yes\nthe the", (0, 2)),
    ],
)
def test_lines_with_and_without_ids(reference, hypothesis, expected, score):
    assert score(reference, hypothesis) == expected


def test_doubtful_ids_get_a_warning_and_an_option(score, caplog):
    assert score("rain fell today", "rain fell") == (1, 2)
    assert "such as 'rain', is taken as its id" in caplog.text
    assert score("rain fell today", "rain fell", ids=False) == (1, 3)
    assert score("the end", "the bend", ids=True) == (1, 1)


def test_plain_files_meet_sentences_in_memory(tmp_path):
    path = write(tmp_path / "plain", "we go\nyou stay\n")
    for sides in (path, ["we go", "you stray"]), (["we go", "you stray"], path):
        assert wfstfeat.score(*sides).wer == 25


def test_a_reference_without_words_has_insertions_and_no_rate(tmp_path, score):
    paths = write(tmp_path / "ref", "n1\nn2\n"), write(tmp_path / "hyp", "n1 oh no\nn2 oh\n")
    assert run("score", *paths, paths[0]).startswith(f"{paths[1]}:\nNo WER (3 errors in 0 words")
    assert math.isnan(wfstfeat.score(*paths).wer)
    assert score("", "thank you") == score("t 1 s 0 9", "t oh no", ("a.stm", "b")) == (2, 0)


@pytest.mark.parametrize("text", ["a {b c} d", "{a b", "a} x^{2} {b", "{a} b/c"])
def test_braces_that_touch_a_word_and_hold_no_slash_are_letters(text, score):
    found = "".join(f"t 1 {n} 1 {word}\n" for n, word in enumerate([*text.split(), "y"]))
    expected = (0, len(text.split()) + 1)
    assert score(f"t 1 s 0 9 {text} {{z/y}}", found, ("a.stm", "b.ctm")) == expected


def test_a_cue_is_shared_among_segments_by_its_words(tmp_path):
    paths = write(tmp_path / "ref.stm", STM), write(tmp_path / "out.srt", SRT.replace("Lee", "Li"))
    speakers = wfstfeat.score(*paths, normalize_text=True).speakers
    assert {name: one["errors"] for name, one in speakers.items()} == {"ann": 0, "bob": 1}


def test_subtitles_are_a_reference_whose_times_are_not_trusted(score):
    cues = "00:00.000 --> 00:01.000\na b c d\n\n00:01.000 --> 00:02.000\ne f g h\n"
    assert score(cues, ctm("a b c d e f g x"), ("true.vtt", "a.ctm")) == (1, 8)


def test_channels(tmp_path, score):
    stm = "call A ann 0 2 good day\ncall B bob 2 4 hello there\ncall A ann 4 5 bye\n"
    assert score(stm, "0:00,0 --> 0:05,0\ngood day hello there bye", ("a.stm", "b.srt")) == (0, 5)
    write(tmp_path / "sides" / "call-A.txt", "good day bye")
    write(tmp_path / "sides" / "call_2.wav.txt", "hello where")
    assert wfstfeat.score(tmp_path / "a.stm", tmp_path / "sides").errors == 1


@pytest.mark.parametrize("names", [("call A", "call B"), ("left 1", "right 1")])
def test_a_data_directory_goes_by_either_name_of_a_calls_sides(names, tmp_path):
    write(tmp_path / "data" / "text", "u1 yes\nu2 no\n")
    write(tmp_path / "data" / "segments", "u1 left 0 1\nu2 right 0 1\n")
    write(tmp_path / "data" / "reco2file_and_channel", "left call A\nright call B\n")
    found = write(tmp_path / "a.ctm", f"{names[0]} 0 1 yes\n{names[1]} 0 1 go\n")
    assert wfstfeat.score(tmp_path / "data", found).wer == 50


def test_a_manifest_is_its_own_reference_and_meets_other_files(tmp_path, score):
    rows = [("a/x.wav", 0, "one two", "one too"), ("a/x.wav", 5, "three", "three")]
    names = ("audio_filepath", "offset", "text", "pred_text")
    lines = (json.dumps(dict(zip(names, row, strict=True)) | {"duration": 4}) for row in rows)
    manifest = "\n".join(lines)
    assert score(manifest, manifest, ("m.json", "m.json")) == (1, 3)
    assert score(manifest, "x 1 1 1 one\nx 1 6 1 three\n", ("m.json", "a.ctm")) == (1, 3)
    assert score("x one two three", manifest, ("text", "m.json")) == (1, 3)


def test_rover_votes_across_styles_and_borrows_times(tmp_path):
    systems = [
        write(tmp_path / "a.ctm", ctm("IT LOST TWENTY FIVE DOLLARS MISTER LEE AGREED")),
        write(tmp_path / "b.ctm", ctm("it cost twenty nine dollars mister bee agreed")),
        write(tmp_path / "whisper.srt", SRT),
    ]
    reference = write(tmp_path / "ref.stm", STM)
    for options in ({}, {"tune": reference}):
        combined = wfstfeat.rover(systems, normalize_text=True, **options)
        assert combined.texts == {"talk": "it cost twenty five dollars mister lee agreed"}
        assert [word.start for word in combined.words] == pytest.approx(TIMES)
    assert wfstfeat.score(reference, combined).errors == 0


def test_rover_of_files_without_word_times(tmp_path):
    texts = ("we go\nyou stay", "we know\nyou stay", "we go\nyou stray")
    plain = [write(tmp_path / f"{n}.txt", text) for n, text in enumerate(texts)]
    assert wfstfeat.rover(plain).text == texts[0]
    cues = [
        write(tmp_path / f"talk.{n}.srt", f"0:01,0 --> 0:09,0\n{t}") for n, t in enumerate(texts)
    ]
    assert wfstfeat.rover(cues).texts == {"talk": "we go you stay"}


def test_a_report_plays_the_recording_of_subtitles_and_marks_normalised_words(tmp_path):
    words = [
        {"word": " Enter", "start": 0.3, "end": 0.7},
        {"word": " 48.", "start": 0.7, "end": 1.4},
    ]
    found = {"segments": [{"start": 0, "end": 2, "text": " Enter 48.", "words": words}]}
    reference = write(tmp_path / "true.srt", "0:00,0 --> 0:02,0\nenter four seven")
    system = write(tmp_path / "whisper.json", json.dumps(found))
    run(
        "report",
        reference,
        system,
        "--data",
        EXAMPLE,
        "--normalize-text",
        "-o",
        tmp_path / "a.html",
    )
    page = (tmp_path / "a.html").read_text()
    assert "<audio" in page
    assert "<b>33.33</b>" in page


@pytest.mark.parametrize(
    ("reference", "hypothesis", "expected"),
    [
        ("Kim good day\nLee see you\n", "Kim good way\nLee see you\n", (1, 4)),
        ("Kim good day\nLee see you\nMax bye\n", "Kim good day\nLee see you\n", (1, 5)),
        ("left left\nright right\n", "left left\nright left\n", (1, 2)),
        ("hello hello\nbye bye\n", "hello hello\nbye buy\n", (1, 2)),
    ],
)
def test_words_that_pair_the_lines_stay_ids(score, reference, hypothesis, expected, caplog):
    assert score(reference, hypothesis) == expected
    assert "is taken as its id" in caplog.text


def test_convert_keeps_names_as_ids(tmp_path):
    named = write(tmp_path / "named.txt", "Kim good day\nLee see you\n")
    assert run("convert", named, "--format=trn") == "good day (Kim)\nsee you (Lee)\n"
    prose = write(tmp_path / "prose.txt", "Kim left.\nLee stayed.\n")
    assert run("convert", prose, "--format=trn") == "Kim left. (1)\nLee stayed. (2)\n"
