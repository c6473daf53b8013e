"""Splitting text into words, and the ways to say each."""

import pytest

from tests.support import write
from wfstfeat import builtin
from wfstfeat.alignment.text import readings_of, written_words
from wfstfeat.formats.language.lexicon import amended, read_lexicon

CURLY = "\N{RIGHT SINGLE QUOTATION MARK}"


@pytest.fixture(scope="module")
def english():
    return read_lexicon(builtin.PRONUNCIATIONS)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("Wait—what,now? “Yes”… (she said) -- no;never", "Wait what now Yes she said no never"),
        ("a well-known and/or *bold* _word_ - «ici»", "a well-known and or bold word ici"),
        ("$1,200.50, at 9:30: 3/4 or .5 (50%).", "$1,200.50 at 9:30 3/4 or .5 50%"),
        ("so[noise] [door slams], <unk> <s> go </s>", "so [noise] [door_slams] <unk> go"),
        (f"'Don{CURLY}t,' it ended.Then R&D", f"Don{CURLY}t it ended Then R&D"),
        ("### One\n* * *\n♪ la ♪ === ... 5", "One la 5"),
        ("so...5 more", "so 5 more"),
    ],
)
def test_words_keep_their_spelling(english, text, words):
    assert [word.text for word in written_words(text, english)] == words.split()


def test_sentences_begin_after_stops_and_on_new_lines(english):
    words = written_words('One two. "Three!" Four,\nfive six', english)
    assert [word.text for word in words if word.begins_sentence] == ["One", "Three", "Four", "five"]


@pytest.mark.parametrize(
    ("word", "reading"),
    [
        ("0", "zero"),
        ("115", "a hundred and fifteen"),
        ("1905", "nineteen oh five"),
        ("2024", "two thousand twenty four"),
        ("3,000,040", "three million and forty"),
        ("007", "oh oh seven"),
        ("22nd", "twenty second"),
        ("40th", "fortieth"),
        ("1980s", "nineteen eighties"),
        ("0.25", "point two five"),
        ("$1", "one dollar"),
        ("$2.50", "two dollars and fifty cents"),
        ("£0.20", "twenty pence"),
        ("9:00", "nine o'clock"),
        ("2/3", "two thirds"),
        ("½", "a half"),
        ("12%", "twelve percent"),
        ("5km", "five kilometers"),
        ("B-52", "B fifty two"),
        ("XIV", "the fourteenth"),
        ("Dr", "doctor"),
        ("QZX", "Q Z X"),
        ("cat-flap", "cat flap"),
        ("hy\N{SOFT HYPHEN}phen", "hyphen"),
    ],
)
def test_a_reading(english, word, reading):
    assert tuple(reading.split()) in readings_of(word, english)


@pytest.mark.parametrize("word", ["[noise]", "<unk>", "слово"])
def test_what_has_no_reading(english, word):
    assert readings_of(word, english) == []


def test_a_lexicon_decides_what_a_word_is(tmp_path):
    entries = f"don't D OW N T\nit{CURLY}s IH T S\n[laugh] SPN\n?huh HH AH\n4 F IH R\n"
    lexicon = read_lexicon(write(tmp_path / "dic", entries))
    words = [word.text for word in written_words(f"Don{CURLY}t, it's [laugh] ?huh 4 5", lexicon)]
    readings = [readings_of(word, lexicon) for word in words]
    assert readings == [[("Don't",)], [(f"it{CURLY}s",)], [("[laugh]",)], [("?huh",)], [("4",)], []]


def test_a_list_corrects_a_lexicon_and_rules_only_fill_it_in(english, tmp_path):
    path = write(tmp_path / "dic", "tomato T AA M\n")
    for lexicon in (amended(english, path), amended(read_lexicon(path), builtin.PRONUNCIATIONS)):
        assert [way.phones for way in lexicon.pronunciations("Tomato")] == [("T", "AA", "M")]
        assert lexicon.pronunciations("cat")[0].phones == ("K", "AE", "T")
