import json
import re

import pytest

from tests.support import SHARED, attempt, available, refusal, run, write

SCTK = SHARED / "formats" / "sctk"
KINDS = ("words", "substitutions", "deletions", "insertions")


def figures(*arguments):
    return json.loads(run("score", *arguments, "--json"))


def test_ids_are_matched_and_strays_reported(tmp_path):
    reference = write(tmp_path / "ref", "u1 a b c\nu2 d e\nu3 f\n")
    hypothesis = write(tmp_path / "hyp", "u2 D e e\nu1 a x c\nu9 g\n")
    result = attempt("score", reference, hypothesis)
    assert result.stdout.startswith(
        "WER 50.00% (3 errors in 6 words: 1 substituted, 1 deleted, 1 inserted); 95% interval"
    )
    assert "u3" in result.stderr
    assert "u9" in result.stderr
    found = figures(reference, hypothesis, "--case-sensitive")
    assert (found["errors"], found["missing"], found["extra"]) == (4, ["u3"], ["u9"])


@pytest.mark.parametrize(
    ("reference", "hypothesis", "options", "expected"),
    [
        ("tests.ref", "tests.hyp", [], "test7"),
        ("tests.ref", "tests.hyp", ["--no-optional"], "test7_noD"),
        ("test.turkish.ref", "test.turkish.hyp", [], "test15_c"),
        ("test.vietnamese.ref.trn", "test.vietnamese.hyp.trn", [], "test17"),
    ],
)
def test_each_speaker_gets_the_counts_of_sclite(reference, hypothesis, options, expected):
    folder = available(SCTK / "sclite")
    table = (folder / "expected" / f"{expected}.raw").read_text()
    rows = re.findall(r"\| *(\S+) *\| +\d+ +(\d+) \| +\d+ +(\d+) +(\d+) +(\d+)", table)
    found = figures(folder / reference, folder / hypothesis, *options)
    ours = found["speakers"] | {"Sum": found}
    assert {name.lower(): [str(ours[name][kind]) for kind in KINDS] for name in ours} == {
        name.lower(): counts for name, *counts in rows
    }


def test_words_go_to_segments_by_time(tmp_path):
    reference = write(
        tmp_path / "ref.stm",
        ";; a comment\n"
        "call A ann 0 2 <o,f0> { i'm / i am } (uh) th- here\n"
        "call A gap 2 4 ignore_time_segment_in_scoring\n"
        "call A bob 4 6 good { bye / @ }\n"
        "call B cy 0 6 yes\n",
    )
    words = [(4.5, "food"), (0.1, "I"), (0.4, "am"), (0.8, "there"), (1.2, "here"), (3, "noise")]
    lines = [f"call 1 {start} 0.2 {word} 0.9\n" for start, word in words]
    hypothesis = write(tmp_path / "hyp.ctm", "".join(lines) + "call 2 1 0.2 yes 0.9\n")
    found = figures(reference, hypothesis)
    assert {name: each["errors"] for name, each in found["speakers"].items()} == {
        "ann": 0,
        "bob": 1,
        "cy": 0,
    }
    assert found["confusions"] == [{"reference": "good", "hypothesis": "food", "count": 1}]
    shown = run("score", reference, hypothesis, "--alignments", "--speakers", "--confusions", 1)
    assert "  ref: good\n  hyp: food\n       S\n" in shown
    assert re.search(r"^bob +100.00 +1 +1 +0 +0$", shown, re.MULTILINE)


def test_two_systems_are_compared_in_pairs(tmp_path):
    def system(name, n_wrong):
        lines = (f"u{n} one {'too' if n < n_wrong else 'two'}\n" for n in range(20))
        return write(tmp_path / name, "".join(lines))

    [pair] = figures(system("ref", 0), system("a", 2), system("b", 10))["comparisons"]
    assert pair["difference"] == 20
    assert pair["p_value"] == pytest.approx(2 / 2**8)
    assert 0 < pair["interval"][0] < 20 < pair["interval"][1]


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("bad.ctm", "u1 1 0.0 0.5 a\nu1 1 0,5 0,5 b\n", "bad.ctm:2: expected `recording"),
        ("bad.ctm", "u1 1 * * <ALT_BEGIN>\nu1 1 0 1 a\n", "bad.ctm:1: this <ALT_BEGIN> has no"),
        ("bad.trn", "a { b / c (u1)\n", "bad.trn:1: its braces do not pair up"),
        ("bad.txt", "other a\n", "are not those of"),
    ],
)
def test_bad_hypotheses(tmp_path, name, text, message):
    reference = write(tmp_path / "ref.trn", "a b (u1)\n")
    assert message in refusal("score", reference, write(tmp_path / name, text))


def test_the_share_of_errors_that_differ(tmp_path):
    texts = {"true": "u a b c d\nv e\n", "one": "u x b y d\nv e\n", "two": "u X b z d\nv\n"}
    paths = [write(tmp_path / name, text) for name, text in texts.items()]
    assert "60% of their errors differ" in run("score", *paths)  # x is two of the five
