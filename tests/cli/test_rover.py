import json

import numpy as np
import pytest

from tests.support import CORPORA, SHARED, attempt, available, refusal, run, write

COMPOUND = "u 1 0 0.3 die {0}\nu 1 0.3 0.8 Kreisstadt {0}\nu 1 1.1 0.4 wächst {0}\n"
PARTS = "u 1 0 0.3 die {0}\nu 1 0.3 0.4 Kreis {0}\nu 1 0.7 0.4 Stadt {0}\nu 1 1.1 0.4 wächst {0}\n"


def words_of(ctm):
    return " ".join(line.split()[4] for line in ctm.splitlines())


def systems(folder, *texts):
    return [write(folder / f"{name}.ctm", text) for name, text in zip("abcde", texts, strict=False)]


def timed(words, key="u"):
    """`_` is a pause, and `word:0.5` has a confidence."""
    items = enumerate(word.replace(":", " ") for word in words.split())
    return "".join(f"{key} 1 {place / 2} 0.4 {word}\n" for place, word in items if word != "_")


def errors(reference, output):
    return json.loads(run("score", reference, output, "--json"))["errors"]


def test_a_majority_mends_each_kind_of_error(tmp_path):
    files = systems(tmp_path, *map(timed, ["one too three _", "one two _ _", "won two three for"]))
    assert words_of(run("rover", *files)) == "one two three"


@pytest.mark.parametrize(
    ("scores", "middle"), [((0.9, 0.6), "Kreisstadt"), ((0.6, 0.9), "Kreis Stadt")]
)
def test_a_compound_competes_with_its_parts(tmp_path, scores, middle):
    files = systems(tmp_path, COMPOUND.format(scores[0]), PARTS.format(scores[1]))
    assert words_of(run("rover", *files)) == f"die {middle} wächst"


@pytest.mark.parametrize("middle", ["Kreisstadt", "Kreis Stadt"])
def test_a_bigram_decides_between_two_systems(tmp_path, middle):
    text = write(tmp_path / "text", f"die {middle} wächst\n" * 5 + "Kreisstadt\nKreis\nStadt\n")
    run("lm", text, "--order", 2, "-o", tmp_path / "lm.arpa")
    files = systems(tmp_path, COMPOUND.format(""), PARTS.format(""))
    assert words_of(run("rover", *files, "--lm", tmp_path / "lm.arpa")) == f"die {middle} wächst"


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ("--method frequency", "a c"),
        ("--method frequency --weights a=3", "b d e"),
        ("--method meth1 --alpha 0 --null-confidence 0.4", "b d e"),
        ("--method maxconf --alpha 0 --null-confidence 0.6", "b c"),
        ("--method avgconf --alpha 0 --null-confidence 0.2", "a c e"),
    ],
)
def test_the_voting_rules_of_nist(tmp_path, options, expected):
    files = systems(tmp_path, *map(timed, ["b:0.9 d:0.6 e:0.5", "a:0.5 c:0.9 _", "a:0.5 c:0.1 _"]))
    assert words_of(run("rover", *files, *options.split())) == expected


def test_the_demonstration_of_nist():
    folder = available(SHARED / "formats" / "sctk" / "rover_demo")
    files = sorted(folder.glob("sys?.ctm"))
    found = run("rover", *files, "--method", "avgconf", "--align", "nist").splitlines()
    wanted = (folder / "expected.rover.ctm").read_text().splitlines()
    assert [line.split()[:5] for line in found] == [line.split()[:5] for line in wanted]


def test_uneven_files_lose_nothing(tmp_path):
    first, middle, last = timed("good day:0.8", "u1"), "u2 1 1 0 oh\n", timed("bye", "u3")
    files = systems(tmp_path, first + middle + last, last + middle + first, last + first, "")
    result = attempt("rover", *files)
    assert words_of(result.stdout) == "good day oh bye"
    assert "c.ctm: has no words for these, which others have: u2" in result.stderr
    assert run("rover", files[3], files[3]) == ""


def test_text_gives_text(tmp_path):
    texts = ["u1 a b c d\nu2\n", "b c x (u1)\n(u2)\n", "u2 oh\nu1 a c d\n"]
    files = [write(tmp_path / str(number), text) for number, text in enumerate(texts)]
    assert run("rover", *files) == "u1 a b c d\nu2\n"


def test_tuning_finds_the_one_system_that_is_right(tmp_path):
    random = np.random.default_rng(0)
    truth, noise = random.integers(30, size=(2, 300)).astype(str)
    shared_mistakes = timed(" ".join(np.where(random.random(300) < 0.2, noise, truth)))
    files = systems(tmp_path, timed(" ".join(truth)), shared_mistakes, shared_mistakes)
    reference = write(tmp_path / "ref.stm", f"u 1 ann 0 200 {' '.join(truth)}\n")
    assert words_of(run("rover", *files)) == words_of(shared_mistakes)
    tuned = run("rover", *files, "--tune", reference, "--save-weights", tmp_path / "w.toml")
    assert words_of(tuned) == " ".join(truth)
    assert run("rover", *files, "--weights", tmp_path / "w.toml") == tuned


def test_real_systems_beat_the_best_order_of_nist_on_the_dev_calls(tmp_path):
    folder = available(CORPORA / "earnings21")

    def dev_part(name):
        lines = (folder / name).read_text().splitlines(keepends=True)
        kept = (line for line in lines if line.startswith(("4367318", "4384683")))
        return write(tmp_path / name, "".join(kept))

    names = ("amazon", "speechmatics", "revkaldi", "google", "librispeech")
    files, reference, rates = [dev_part(f"{name}.ctm") for name in names], dev_part("ref.stm"), []
    for count in (3, 4, 5):
        run("rover", *files[:count], "-o", tmp_path / "o.ctm")
        rates.append(json.loads(run("score", reference, tmp_path / "o.ctm", "--json"))["wer"])
    assert rates[0] < 8.23
    assert rates[1] < 8.14
    assert rates[2] <= rates[1] + 0.05


def test_refusals(tmp_path):
    files = systems(tmp_path, timed("a"), timed("b"))
    assert "there is no column 'z'" in refusal("rover", *files, "--weights", "z=1")
    assert "--alpha needs --method" in refusal("rover", *files, "--alpha", 0.3)
    other = write(tmp_path / "ref", "v a\n")
    assert "none of the systems' ids" in refusal("rover", *files, "--tune", other)
