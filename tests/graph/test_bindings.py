"""Graphs from kaldifst against those from pynini."""

import pickle
import sys
from contextlib import contextmanager

import numpy as np
import pynini
import pytest

import wfstfeat
from tests.oracles import to_openfst, word_sequences
from tests.support import EXAMPLE, EXAMPLE_WORDS, ROOT, write
from wfstfeat.formats.toolkits.openfst import Fst
from wfstfeat.graph.algebra import simplify_acceptor

WORDS = ROOT / "examples" / "words.arpa"
TOKENS = ROOT / "examples" / "tokens.txt"
DOUGH = "add two cups of flour to the dough"
RECIPE = """public <s> = (/1/ add | /2/ stir in) <amount> (flour | salt) [to the (dough | soup)];
    <amount> = (two | four)+ [cups of];"""


@contextmanager
def hidden(*modules):
    with pytest.MonkeyPatch.context() as patch:
        for module in modules:
            patch.setitem(sys.modules, module, None)
        yield


def results_of_both(speech, **source):
    for other in (["kaldifst"], ["pynini", "pywrapfst"]):
        with hidden(*other):
            graph = wfstfeat.build_graph(**source)
        recognizer = wfstfeat.Recognizer(graph=graph, beam=25, lattice_beam=8)
        yield (recognizer.decode_scores if "tokens" in source else recognizer.decode)(speech)


def assert_alike(results, words):
    with_pynini, with_kaldifst = (result.lattice.nbest(3) for result in results)
    assert with_pynini[0].text == words
    for theirs, ours in zip(with_pynini, with_kaldifst, strict=True):
        assert ours.words == theirs.words
        assert ours.costs == pytest.approx(theirs.costs, abs=2e-3)


def test_an_arpa_model_with_hmms():
    assert_alike(results_of_both(ROOT / "examples" / "dough.wav", lm=WORDS), DOUGH)


@pytest.mark.parametrize("garbage", [False, True])
def test_a_grammar_with_hmms(garbage, tmp_path):
    rules = "public <s> = (/1/ enter | /2/ erase) (two | four | five | seven | nine)+ [please];"
    results = results_of_both(EXAMPLE, grammar=write(tmp_path / "g.jsgf", rules), garbage=garbage)
    assert_alike(results, EXAMPLE_WORDS.lower())


@pytest.mark.parametrize("kind", ["lm", "grammar"])
def test_ctc_graphs(kind, tmp_path):
    source = WORDS if kind == "lm" else write(tmp_path / "g.jsgf", RECIPE)
    scores = np.load(ROOT / "examples" / "logits.npz")["dough"]
    assert_alike(results_of_both(scores, tokens=TOKENS, **{kind: source}), DOUGH)


@pytest.mark.usefixtures("each_binding")
@pytest.mark.parametrize("seed", range(20))
def test_a_simplified_acceptor_gives_each_sentence_its_cost(seed):
    random = np.random.default_rng(seed)
    ends = np.sort([random.choice(7, 2, replace=False) for _ in range(16)]).tolist()
    labels, costs = random.integers(3, size=16), random.choice([-0.5, 0, 0.25], 16)
    rows = [(*pair, k, k, cost) for pair, k, cost in zip(ends, labels, costs, strict=True)]
    finals = random.choice([0, 1.5, np.inf, np.inf], 7) if seed else [np.inf] * 7
    acceptor = Fst.from_rows(0, finals, rows)
    simple = simplify_acceptor(acceptor)
    assert word_sequences(to_openfst(simple)) == pytest.approx(word_sequences(to_openfst(acceptor)))
    arcs = list(zip(simple.sources, simple.inputs, simple.costs, strict=True))
    assert len(set(arcs)) == len(arcs)
    assert simple.inputs.all()


def test_pynini_is_the_default(monkeypatch):
    monkeypatch.setattr("kaldifst.compose", None)
    assert wfstfeat.build_graph(grammar="digits").words


def test_with_neither_it_says_what_to_install():
    with hidden("pywrapfst", "kaldifst"), pytest.raises(wfstfeat.WfstfeatError) as raised:
        wfstfeat.build_graph(grammar="digits")
    assert "pip install kaldifst" in str(raised.value)


def test_kaldifst_without_a_temporary_folder(monkeypatch, tmp_path):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path / "absent"))
    with hidden("pywrapfst"), pytest.raises(wfstfeat.WfstfeatError, match="set TMPDIR"):
        wfstfeat.build_graph(grammar="digits")


def test_a_pynini_acceptor_is_a_stream():
    first = wfstfeat.Recognizer(beam=25, lattice_beam=20).decode(EXAMPLE)
    second_best, symbols = first.lattice.nbest(2)[1].text, pynini.SymbolTable()
    for word in ["<eps>", *second_best.split()]:
        symbols.add_symbol(word)
    only = pynini.accep(second_best, weight=1.5, token_type=symbols)
    with pytest.raises(wfstfeat.WfstfeatError, match=r"streams\['g'\]: has no symbol table"):
        wfstfeat.Rescorer({"g": only}).rescore(first)
    rescorer = wfstfeat.Rescorer({"g": only.set_output_symbols(symbols)})
    result = pickle.loads(pickle.dumps(rescorer)).rescore(first)
    assert (result.text, result.costs["g"]) == (second_best, 1.5)
