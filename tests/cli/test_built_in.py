"""What works with nothing but the package."""

import os

import numpy as np
import pytest
import soundfile
import soxr
from praatio import textgrid
from rapidfuzz.distance import Levenshtein

import wfstfeat
from tests.support import EXAMPLE, EXAMPLE_WORDS, attempt, refusal, run, write
from wfstfeat import builtin

WORDS = EXAMPLE_WORDS.lower()
PHONES = "EH N T ER F AO R S EH V AH N T UW N AY N F AY V"


def test_it_is_small():
    assert sum(path.stat().st_size for path in builtin.MODEL.parent.glob("*.*")) < 15e6


def test_the_default_graph_says_what_it_knows():
    result = attempt("decode", EXAMPLE)
    assert result.stdout == f"synthetic {EXAMPLE_WORDS}\n"
    [note] = result.stderr.splitlines()
    assert all(part in note for part in ("only letters, numbers", "--lm", "--model hf:"))
    for option in ("--quiet", f"--graph={builtin.GRAPH}", "--phones"):
        assert "only letters" not in attempt("decode", EXAMPLE, option).stderr


def test_a_grammar_is_compiled_once_and_again_when_any_part_changes(tmp_path):
    cache = tmp_path / "cache"
    options = {"env": os.environ | {"WFSTFEAT_CACHE": str(cache)}}
    digits = "grammar digits; public <digit> = two | four | five | seven | nine;"
    imported = write(tmp_path / "digits.jsgf", digits)
    main = write(tmp_path / "main.jsgf", "import <digits.digit>; public <s> = enter <digit>+;")

    def decoded(*more):
        result = attempt("decode", "--grammar", main, EXAMPLE, *more, **options)
        return result.stdout.removeprefix("synthetic ").strip(), "HCLG" in result.stderr

    assert decoded() == (WORDS, True)
    assert decoded() == (WORDS, False)
    [stored] = cache.iterdir()
    stored.write_bytes(stored.read_bytes()[:-100])
    assert decoded() == (WORDS, True)
    write(imported, digits.replace("two", "too"))
    assert decoded() == (WORDS.replace("two", "too"), True)
    entries = "enter EH N T ER\nfour T UW\ntoo F AO R\nfive F AY V\nseven S EH V AH N\nnine N AY N"
    lexicon = write(tmp_path / "dic", entries)
    assert decoded("--lexicon", lexicon) == ("enter too seven four nine five", True)
    options["env"]["WFSTFEAT_CACHE"] = str(lexicon)
    assert decoded() == (WORDS.replace("two", "too"), True)


def test_a_grammar_in_python_and_at_8_khz():
    samples, rate = soundfile.read(EXAMPLE)
    recognizer = wfstfeat.Recognizer(grammar="commands")
    assert recognizer.decode(samples / 10, rate).text == WORDS
    assert recognizer.decode(soxr.resample(samples, rate, 8000), 8000).text == WORDS


def test_phones_need_no_words():
    _, *found = run("decode", "--phones", EXAMPLE).split()
    assert Levenshtein.distance(found, PHONES.split()) <= 4


def test_any_words_get_a_graph_and_guesses_are_named(tmp_path):
    run("lm", write(tmp_path / "text", f"{WORDS}\nthe zorblax jumps\n"), "-o", tmp_path / "lm")
    built = attempt("graph", "--lm", tmp_path / "lm", "-o", tmp_path / "graph")
    [warning] = [line for line in built.stderr.splitlines() if "warning" in line]
    assert "guessed how to say zorblax (Z " in warning
    assert run("decode", "--graph", tmp_path / "graph", EXAMPLE) == f"synthetic {WORDS}\n"


def test_running_text_aligns_to_a_textgrid(tmp_path):
    text = '"Enter: four, seven - two"nine five."'
    run("align", EXAMPLE, "--text", text, "--format=textgrid", "-o", tmp_path / "a.TextGrid")
    grid = textgrid.openTextgrid(tmp_path / "a.TextGrid", includeEmptyIntervals=False)
    words, phones = (grid.getTier(name).entries for name in ("words", "phones"))
    assert [word.label for word in words] == ["Enter", "four", "seven", 'two"nine', "five"]
    assert [phone.label for phone in phones[-3:]] == ["F", "AY", "V"]
    assert (words[0].start, words[-1].end) == (phones[0].start, phones[-1].end)
    assert words[1].start == pytest.approx(0.67, abs=0.05)


def test_the_first_word_starts_with_its_sound():
    assert wfstfeat.Recognizer().decode(EXAMPLE).words[0].start == pytest.approx(0.36, abs=0.05)


@pytest.mark.parametrize("noise", [0, 3e-4])
def test_padding_changes_neither_the_words_nor_their_times(noise):
    (samples, rate), recognizer = soundfile.read(EXAMPLE), wfstfeat.Recognizer()
    plain = recognizer.decode(samples, rate)
    padding = np.random.default_rng(0).normal(0, noise, rate)
    padded = recognizer.decode(np.concatenate([padding, samples, padding] * 2), rate)
    assert padded.text == f"{plain.text} {plain.text}"
    for old, new in zip(plain.words, padded.words, strict=False):
        assert (new.start - 1, new.end - 1) == pytest.approx((old.start, old.end), abs=0.025)


def test_each_recording_has_a_textgrid_with_tiers_by_speaker(tmp_path):
    data, folder = tmp_path / "data", tmp_path / "grids"
    write(data / "wav.scp", f"../a {EXAMPLE}\nb {EXAMPLE}\n")
    write(data / "segments", "u ../a 0 2.7\nv ../a 0.1 2.7\nw b 0 2.7\n")
    write(data / "text", "".join(f"{key} {WORDS}\n" for key in "uvw"))
    write(data / "utt2spk", "u u\nv v\nw w\n")
    assert "name a folder" in refusal("align", data, "--format=textgrid")
    run("align", data, "--format=textgrid", "-o", folder)
    assert sorted(path.name for path in folder.iterdir()) == ["%2E.%2Fa.TextGrid", "b.TextGrid"]
    grid = textgrid.openTextgrid(folder / "%2E.%2Fa.TextGrid", includeEmptyIntervals=False)
    assert grid.tierNames == ("u - words", "u - phones", "v - words", "v - phones")
    first, second = (grid.getTier(f"{name} - words").entries[2] for name in "uv")
    assert first.start == pytest.approx(second.start, abs=0.025)


def test_detectors_hear_the_s_of_seven():
    names, *rows = (line.split("\t") for line in run("detect", EXAMPLE).splitlines())
    marks = (
        line.split() for line in run("align", EXAMPLE, "--text", WORDS, "--phones").splitlines()
    )
    middles = {phone: round(100 * float(a) + 50 * float(b)) for _, _, a, b, phone in marks}
    column = names.index("manner=fricative")
    assert float(rows[middles["S"]][column]) > 0.8 > 0.2 > float(rows[middles["AY"]][column])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("align", EXAMPLE), "with --text"),
        (("align", "absent.wav", "--text=a"), "absent.wav"),
        (("align", EXAMPLE, "--text", "seven " * 40), "more words than fit"),
        (("decode", EXAMPLE, "--grammar=digits", "--graph=g"), "exclude each other"),
        (("decode", EXAMPLE, "--lexicon=dic"), "needs --grammar"),
    ],
)
def test_mistakes(arguments, message):
    assert message in refusal(*arguments)
