import math

import pytest

from tests.samples import SLF
from tests.support import SHARED, attempt, available, refusal, run, write
from wfstfeat.errors import WfstfeatError
from wfstfeat.exchange.foreign import Foreign
from wfstfeat.exchange.opening import open_lattices
from wfstfeat.lattice.operations import n_best

SAMPLES = SHARED / "formats" / "slf"


def only(path, **foreign):
    [lattice] = open_lattices([path], Foreign(**foreign))
    return lattice


def test_htks_convention_with_scales_and_phones(tmp_path):
    lattice = only(write(tmp_path / "a", SLF))
    assert lattice.schema.weights == {"am": 0.1, "lm": 1, "words": 0.5}
    best, second = n_best(lattice, 5)
    assert (best.costs, second.text) == ({"am": 150, "lm": 3, "words": 2}, "'em tea")
    assert [word[:4] for word in best.words] == [
        ("café", 0, 0.3, (("k", 0, 0.1), ("a:", 0.1, 0.3))),
        ("tea", 0.3, 0.7, (("t", 0.3, 0.4), ("i", 0.4, 0.6), ("SIL", 0.6, 0.7))),
    ]


@pytest.mark.parametrize(
    ("first", "option"), [("# Made by PocketSphinx", None), ("base=1.0001", None), ("", "start")]
)
def test_sphinxs_convention(first, option, tmp_path):
    nodes = "I=2 t=0.1 W=!NULL\nI=1 t=0.2 W='em\nI=0 t=0.9 W=!SENT_END\n"
    path = write(tmp_path / "a", f"{first}\nNODES=3 LINKS=2\n{nodes}J=0 S=1 E=0\nJ=1 S=2 E=1\n")
    assert only(path, slf_times=option).best().words[0][:3] == ("'em", 0.2, 0.9)
    assert only(path, slf_times="end").best().words[0][:3] == ("'em", 0.1, 0.2)


@pytest.mark.parametrize(
    ("header", "score", "cost"), [("base=10", -2, math.log(100)), ("base=0", 0.5, math.log(2))]
)
def test_bases_quotes_and_unknown_fields(header, score, cost, tmp_path):
    link = f'J=0 START=0 END=1 WORD="caf\\303\\251 noir" acoustic={score} zz=x,y # note'
    found = only(write(tmp_path / "my lattice.slf", f"{header}\nN=2 L=1\n{link}")).best()
    assert (found.origin.utterance, found.text) == ("my_lattice", "café_noir")
    assert found.costs["am"] == pytest.approx(cost)
    assert "no times" in refusal("rescore", tmp_path, "--format=ctm")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("L=4", "L=5", "a:1: has 4 links, not 5"),
        ("S=2 E=3", "S=3 E=0", "has a cycle"),
        ("S=2 E=3", "S=2 E=9", "a:12: links a node"),
        ("a=-90.0", "a=nan", "a:10: expected a number in a="),
        ("W=tea", "W=iced tea", "a:8: expected `name=value`"),
        ("UTTERANCE", "SUBLAT", "sub-lattices"),
    ],
)
def test_refusals(old, new, message, tmp_path):
    with pytest.raises(WfstfeatError, match=message):
        only(write(tmp_path / "a", SLF.replace(old, new)))


def test_a_folder_with_one_id_throughout_and_one_bad_file(tmp_path):
    for name, text in {"a": SLF, "b": SLF[:150], "c": SLF, "d": "Dear all,"}.items():
        write(tmp_path / f"{name}.slf", text)
    result = attempt("rescore", tmp_path, "--keep-going")
    assert (result.returncode, result.stdout) == (0, "a café tea\nc café tea\n")
    assert ["b.slf" in line or "d.slf" in line for line in result.stderr.splitlines()] == [True] * 2


def test_our_streams_hear_the_same_in_a_converted_lattice(tones, rivals, tmp_path):
    run("lattice", "convert", rivals, "--format=slf", "-o", tmp_path / "slf")
    stream = ("--data", tones.test, "--stream", f"x={tones.model}", "--weights=am=0,x=0.1")
    assert run("rescore", tmp_path / "slf", *stream) == run("rescore", rivals, *stream)
    run("lattice", "convert", rivals, "-o", tmp_path / "lat.1")
    assert "needs phones" in refusal("rescore", tmp_path / "lat.1", *stream)


@pytest.mark.parametrize("name", ["0880", "0930"])
def test_pocketsphinxs_own_result_is_a_path_with_the_same_times(name):
    path = available(SAMPLES / f"generated-pocketsphinx-{name}.slf")
    rows = (line.split() for line in path.with_suffix(".seg").read_text().splitlines())
    expected = [
        (w.split("(")[0], int(a) / 100, (int(b) + 1) / 100) for w, a, b in rows if w[0] != "<"
    ]
    assert expected in [[word[:3] for word in found.words] for found in n_best(only(path), 100)]


def test_the_n_best_list_that_came_with_a_lattice():
    lines = available(SAMPLES / "qiujiali-AMI_ES2011a.nbest").read_text().splitlines()
    found = n_best(only(SAMPLES / "qiujiali-AMI_ES2011a.lat.gz"), len(lines))
    for ours, line in zip(found, lines, strict=True):
        _, acoustic, language, *_ = line.split()
        assert ours.text == line.partition("|")[2].strip()
        assert [ours.costs["am"], ours.costs["lm"]] == pytest.approx(
            [-float(acoustic), -float(language)], abs=0.01
        )


def test_sphinx4_and_theanolm():
    words = only(available(SAMPLES / "sphinx4-correct.slf")).best().words
    assert (words[-2][:3], len(words)) == (("middle", 1.27, 1.53), 8)
    assert only(SAMPLES / "theanolm-words-on-links.slf").best().words[-1][:3] == (
        "elaborate",
        1.33,
        2.09,
    )
