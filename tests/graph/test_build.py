"""H∘C∘L∘G against the graph of each transcript, which is made by other code and without pynini."""

import math
from dataclasses import replace

import numpy as np
import pytest
import pywrapfst

from tests.oracles import ngram_cost, paths, random_ngrams
from tests.support import run, write
from wfstfeat import grammars
from wfstfeat.arrays import floats, ints
from wfstfeat.decoding.decoder import Decoder, SearchOptions, WeightedGraph
from wfstfeat.formats.language.lexicon import read_lexicon
from wfstfeat.graph.budget import Budget
from wfstfeat.graph.build import build_graph
from wfstfeat.graph.graph import Graph
from wfstfeat.graph.language import language_from_arpa, language_from_jsgf
from wfstfeat.graph.silence import OptionalSilence
from wfstfeat.graph.transcript import TranscriptNetwork
from wfstfeat.hmm.inventory import LEAF, Inventory
from wfstfeat.hmm.phones import Speller

# Homophones, prefixes, variants with probabilities, and a word that is garbage.
LEXICON = "a X\noh X\nab X Y\nabc X Y Z\nb 0.3 Y\nb 0.7 Z Y\nhush spn\n"
WORDS = ["a", "oh", "ab", "abc", "b", "hush"]


def random_inventory(random):
    plain = Inventory.monophone(("SIL", "SPN", "X", "Y", "Z"), ints([2, 2, 2, 2, 3]))
    nodes = plain.nodes.tolist()
    for question in range(30):
        leaf = random.choice([i for i, node in enumerate(nodes) if node[0] == LEAF])
        nodes[leaf] = [random.integers(3), question, len(nodes), len(nodes) + 1]
        nodes += [[LEAF, 0, 0, 0]] * 2
    nodes = ints(nodes)
    is_leaf = nodes[:, 0] == LEAF
    nodes[is_leaf, 1] = np.arange(is_leaf.sum())
    loops = floats(random.uniform(0.2, 0.8, is_leaf.sum()))
    return replace(
        plain, nodes=nodes, questions=random.random((30, 6)) < 0.5, loop_probabilities=loops
    )


def decode(graph, scores, weights=None, lattice_beam=0):
    decoder = Decoder(WeightedGraph(graph, weights), SearchOptions(1e4, lattice_beam=lattice_beam))
    decoder.advance(scores)
    return decoder.finish()


@pytest.fixture
def lexicon(tmp_path):
    return read_lexicon(write(tmp_path / "dic", LEXICON))


@pytest.mark.usefixtures("each_binding")
@pytest.mark.parametrize("seed", range(16))
def test_each_sentence_has_the_times_and_columns_of_its_forced_alignment(seed, lexicon, tmp_path):
    random, order = np.random.default_rng(seed), seed % 4 + 1
    inventory = random_inventory(random)
    entries, text = random_ngrams(random, WORDS, order)
    language = language_from_arpa(write(tmp_path / "lm", text), lexicon)
    graph = build_graph(
        inventory, Speller(lexicon, inventory.phones), language, OptionalSilence(), Budget()
    )
    scores, weights = floats(random.normal(0, 3, (25, inventory.n_units))), {"am": 1}
    lattice = decode(graph, scores, weights, lattice_beam=3)
    lattice.check()

    best_of = {}
    for path in sorted(map(ints, paths(lattice)), key=lambda p: lattice.weighted_costs()[p].sum()):
        if (
            lattice.weighted_costs()[path].sum()
            < lattice.weighted_costs()[lattice.best_arcs()].sum() + 3
        ):
            best_of.setdefault(lattice.hypothesis(path).text, lattice.hypothesis(path))
    assert best_of
    for sentence, found in list(best_of.items())[:10]:
        network = TranscriptNetwork(sentence.split(), Speller(lexicon, inventory.phones))
        aligned = decode(network.graph(inventory), scores, weights).best()
        assert found.words == aligned.words
        assert found.costs | {"lm": 0} == pytest.approx(aligned.costs, abs=1e-3)
        # In a graph, back-off is open to every word, so it can only lower a cost.
        exact = ngram_cost(entries, order, sentence.split())
        assert found.costs["lm"] < exact + 1e-3
        assert order > 1 or found.costs["lm"] == pytest.approx(exact, abs=1e-3)


def test_lm_0_removes_the_language_model(lexicon, tmp_path):
    random = np.random.default_rng(0)
    inventory = random_inventory(random)
    scores, costs = floats(random.normal(0, 3, (60, inventory.n_units))), []
    for order in (1, 3):
        path = write(tmp_path / "lm", random_ngrams(random, WORDS, order)[1])
        graph = build_graph(
            inventory,
            Speller(lexicon, inventory.phones),
            language_from_arpa(path, lexicon),
            OptionalSilence(),
            Budget(),
        )
        costs.append(decode(graph, scores, {"am": 1, "lm": 0}).weighted_costs().sum())
    assert costs[0] == pytest.approx(costs[1], abs=1e-3)


@pytest.mark.usefixtures("each_binding")
def test_an_ambiguous_weighted_grammar_builds_and_prices_its_pauses(lexicon, tmp_path):
    rules = "public <s> = (/1/ a | /3/ b)* ab | (/3/ a | /1/ b)* abc;"
    language = language_from_jsgf(write(tmp_path / "g.jsgf", rules), lexicon, 3)
    inventory = Inventory.monophone(("SIL", "SPN", "X", "Y", "Z"), ints([1] * 5))
    graph = build_graph(
        inventory, Speller(lexicon, inventory.phones), language, OptionalSilence(0.2), Budget()
    )
    said = 100 * np.eye(5, dtype=np.float32)[[0, 4, 3, 0, 2, 3]]  # SIL Z Y SIL X Y
    best = decode(graph, said, {"am": 1}).best()
    assert [word[:3] for word in best.words] == [("b", 0.01, 0.03), ("ab", 0.04, 0.06)]
    assert best.costs["lm"] == pytest.approx(-math.log(0.5 * 0.75), abs=1e-4)
    assert best.costs["pron"] == pytest.approx(-math.log(0.2 * 0.7 * 0.2 * 0.8), abs=1e-4)


@pytest.mark.parametrize("name", ["digits", "letters", "commands"])
def test_shipped_grammars_build_for_the_built_in_model_and_export(name, tmp_path):
    assert name in grammars.shipped(".jsgf")
    run("graph", "--grammar", name, "-o", tmp_path / "graph")
    run("export-fst", tmp_path / "graph", "-o", tmp_path / "fst")
    graph, fst = Graph.load(tmp_path / "graph"), pywrapfst.Fst.read(tmp_path / "fst")
    assert fst.verify()
    assert sum(map(fst.num_arcs, fst.states())) == graph.n_arcs
    assert [word for _, word in fst.output_symbols()] == list(graph.words)
