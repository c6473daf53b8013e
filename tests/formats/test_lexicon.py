import math

import pytest

from tests.support import SHARED, attempt, available, write
from wfstfeat.errors import WfstfeatError
from wfstfeat.formats.language.lexicon import read_lexicon
from wfstfeat.formats.transcripts.tables import find_phones
from wfstfeat.hmm.phones import Speller
from wfstfeat.settings import change_settings


def entries(path):
    found = read_lexicon(path).entries.items()
    return [(w, " ".join(v.phones), round(math.exp(-v.cost), 6)) for w, some in found for v in some]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (";;; note\nA  AH\nA(2)\tEY # letter\nA AH\n", [("A", "AH", 1), ("A", "EY", 1)]),
        ("the 0.25 0.5 1 1.0 DH AH\n(paren P\n", [("the", "DH AH", 0.25), ("(paren", "P", 1)]),
        ("er 6\nöl 2 l\nyk 1 k\n", [("er", "6", 1), ("öl", "2 l", 1), ("yk", "1 k", 1)]),
        ("öl 0.5 2 l\nuhr 1 u 6\n", [("öl", "2 l", 0.5), ("uhr", "u 6", 1)]),
        ("a 1 2 1\nb 3 1\n", [("a", "1 2 1", 1), ("b", "3 1", 1)]),
        ("a\t0,5\tAH #1\n", [("a", "AH", 0.5)]),
        ("\\'EM [them] 0.5 AH M\n</s> [] sil\n", [("'EM", "AH M", 0.5), ("</s>", "sil", 1)]),
        (
            "3 [I'll take] ay l\n[noise] [NSN]\n",
            [("I'll_take", "ay l", 1), ("[noise]", "[NSN]", 1)],
        ),
        ("NO NO N\nYES YES Y\n", [("NO", "N", 1), ("YES", "Y", 1)]),
    ],
    ids=range(9),
)
def test_styles(text, expected, tmp_path):
    assert entries(write(tmp_path / "dic", text)) == expected


def test_a_word_without_phones(tmp_path):
    with pytest.raises(WfstfeatError, match="dic:2: B has no phones"):
        read_lexicon(write(tmp_path / "dic", "A AH\nB\n"))


def test_words_match_in_any_case_and_phones_only_where_case_means_nothing(tmp_path):
    lexicon = read_lexicon(write(tmp_path / "dic", "us ah1 s\nUS y uw1\n"))
    speller = Speller(lexicon, ("SIL", "SPN", "AH", "S", "UW", "Y"))
    assert [[p for p, _ in speller(w)[0][0]] for w in ("Us", "US")] == [[2, 3], [5, 4]]
    assert find_phones(["s", "S", "sil"], {"s": 1, "t": 2, "SIL": 0}) == [1, None, 0]
    assert find_phones(["e", "t"], {"E": 1, "T": 2, "t": 3}) == [None, 3]
    assert find_phones(["S", "a"], {"s": 1, "a": 2}) == [None, 2]


def test_missing_words_get_one_summary(tones, tmp_path):
    lexicon = write(tmp_path / "dic", tones.lexicon.read_text().replace("eat", "heat"))
    options = ("--lexicon", lexicon, "--aligner", tones.model, "--lda=4", "--mixtures=1", "--quiet")
    [line] = attempt("train", "gmm", tones.test, *options, "-o", tmp_path / "m").stderr.splitlines()
    count = (tones.test / "text").read_text().split().count("eat")
    assert f"{count} of 36 spoken words are not in" in line
    assert f"eat ({count})" in line


def test_other_tools_lexicons():
    change_settings(encoding="shift_jis")
    paths = [p for p in available(SHARED / "formats" / "lexicon").iterdir() if p.suffix != ".tsv"]
    found = {path.name: entries(path) for path in paths}
    assert found["julius-fruit-ja-sjis.dict"][0] == ("蜜柑", "m i k a N", 1)
    assert ("'EM", "AH M", 1) in found["htk-ami-lexicon.4htk.txt"]
    assert found["german-tuda-extra-lexicon.txt"][0][1].startswith("'T 9 6 d")
    assert found["mfa-english_us_mfa_reduced.dict"][1] == ("'d", "t", 0.99)
    mixed = found["mfa-test_mixed_format_dictionary.txt"]
    assert (mixed[0], mixed[7]) == (("'m", "m", 1), ("corpus", "k ao r p ah s", 1))
    assert not any(set(p) & set("#[.") for some in found.values() for _, p, _ in some)
