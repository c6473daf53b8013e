"""Composition during the search, for HMMs, against the static graph of the same model."""

import itertools
from types import SimpleNamespace

import numpy as np
import pytest

from tests.graph.test_build import LEXICON, WORDS, random_inventory
from tests.oracles import ngram_cost, random_ngrams
from tests.support import write
from wfstfeat.arrays import floats
from wfstfeat.decoding.boost import Boost, boosted
from wfstfeat.decoding.decoder import Decoder, SearchOptions, WeightedGraph
from wfstfeat.formats.language.lexicon import read_lexicon
from wfstfeat.graph.budget import Budget
from wfstfeat.graph.build import build_graph
from wfstfeat.graph.language import language_from_arpa
from wfstfeat.graph.lexicon_tree import LexiconTree
from wfstfeat.graph.silence import OptionalSilence
from wfstfeat.hmm.phones import Speller
from wfstfeat.lattice.operations import n_best
from wfstfeat.ngram.model import open_language_model
from wfstfeat.rescoring.rescorer import Rescorer
from wfstfeat.rescoring.symbolic import ngram_stream

SILENCE = OptionalSilence(0.3)
WEIGHTS = {"am": 1, "lm": 0.8, "words": 0.3}


def full_ngrams(random, words, order):
    """A model that lists every n-gram. Backing off never pays, so its static graph is exact."""
    text, sections = "\\data\\\n", ""
    for length in range(1, order + 1):
        ngrams = [
            ngram
            for ngram in itertools.product(["<s>", *words, "</s>"], repeat=length)
            if "<s>" not in ngram[1:] and "</s>" not in ngram[:-1]
        ]
        text += f"ngram {length}={len(ngrams)}\n"
        sections += f"\n\\{length}-grams:\n" + "".join(
            f"{-random.uniform(0.1, 2):.3f}\t{' '.join(ngram)}" + "\t-30" * (length < order) + "\n"
            for ngram in ngrams
        )
    return text + sections + "\n\\end\\\n"


def tree_of(inventory, lexicon, lm):
    model = SimpleNamespace(
        require_inventory=lambda: inventory, scorer=SimpleNamespace(weight_factor=1)
    )
    return LexiconTree.open(model, open_language_model(lm), [lexicon], SILENCE)


def static_graph(inventory, lexicon, lm):
    lexicon = read_lexicon(lexicon)
    language = language_from_arpa(lm, lexicon)
    return build_graph(inventory, Speller(lexicon, inventory.phones), language, SILENCE, Budget())


def decode(space, scores, lattice_beam, weights=WEIGHTS, phrases=None, **options):
    options = SearchOptions(1e4, 10**6, lattice_beam=lattice_beam, **options)
    decoder = Decoder(WeightedGraph(space, weights, phrases=phrases), options)
    decoder.advance(scores)
    (lattice := decoder.finish()).check()
    return lattice


def assert_same_paths(found, expected):
    assert [path.words for path in found] == [path.words for path in expected]
    for path, other in zip(found, expected, strict=True):
        assert {name: path.costs[name] for name in other.costs} == pytest.approx(
            other.costs, abs=2e-3
        )


@pytest.mark.parametrize("seed", range(18))
def test_a_wide_beam_finds_the_paths_and_costs_of_the_static_graph(seed, tmp_path):
    random = np.random.default_rng(seed)
    inventory, lexicon = random_inventory(random), write(tmp_path / "dic", LEXICON)
    lm = write(tmp_path / "lm", full_ngrams(random, WORDS, seed % 3 + 1))
    scores = floats(random.normal(0, 3, (30, inventory.n_units)))
    spaces = (make(inventory, lexicon, lm) for make in (tree_of, static_graph))
    found, expected = (n_best(decode(space, scores, 3), 4) for space in spaces)
    best = sum(expected[0].costs[name] * WEIGHTS.get(name, 1) for name in expected[0].costs)
    n_within = sum(
        sum(cost * WEIGHTS.get(name, 1) for name, cost in path.costs.items()) < best + 2.9
        for path in expected
    )
    if seed % 3 == 0:  # Under a unigram, homophones in another order cost just the same.
        n_within = 1
    assert_same_paths(found[:n_within], expected[:n_within])


@pytest.mark.parametrize("seed", range(24))
def test_back_off_is_exact(seed, tmp_path):
    """A static graph's back-off is not exact, so the static lattice is rescored."""
    random, order = np.random.default_rng(seed), seed % 4 + 2
    inventory, lexicon = random_inventory(random), write(tmp_path / "dic", LEXICON)
    entries, text = random_ngrams(random, WORDS, order)
    lm, scores = write(tmp_path / "lm", text), floats(random.normal(0, 3, (12, inventory.n_units)))
    found = n_best(decode(tree_of(inventory, lexicon, lm), scores, 4), 20)
    for path in found:
        assert path.costs["lm"] == pytest.approx(
            ngram_cost(entries, order, path.text.split()), abs=2e-3
        )
    every = decode(static_graph(inventory, lexicon, lm), scores, 40)
    rescore = Rescorer(every.schema, {"lm": ngram_stream(lm, every.schema, "words")}, {})
    assert found[0].costs == pytest.approx(rescore(every).best().costs, abs=2e-3)


@pytest.mark.parametrize("seed", range(16))
def test_added_words_cost_what_they_would_in_the_tree(seed, tmp_path):
    """The model lists n-grams for the added words, which the look-ahead must not back off past."""
    random, added = np.random.default_rng(seed), WORDS[seed % 4 :][:3]
    inventory, order = random_inventory(random), seed % 3 + 2
    lm = write(tmp_path / "lm", random_ngrams(random, WORDS, order)[1])
    lines = LEXICON.splitlines(keepends=True)
    whole = write(tmp_path / "all", LEXICON)
    part = write(tmp_path / "part", "".join(x for x in lines if x.split()[0] not in added))
    boosts = [Boost((word,), 1.5) for word in added]
    smaller = tree_of(inventory, part, lm)
    object.__setattr__(smaller, "lexicons", (whole,))
    scores, paths = floats(random.normal(0, 3, (30, inventory.n_units))), []
    for tree in (smaller, tree_of(inventory, whole, lm)):
        space, phrases = boosted(tree, boosts, "boost")
        paths.append(decode(space, scores, 0, phrases=phrases).best())
    assert paths[0].costs == pytest.approx(paths[1].costs, abs=2e-3)
    assert paths[0].costs["boost"] == -1.5 * sum(word.word in added for word in paths[0].words)


def test_dropping_the_layout_within_an_utterance_changes_nothing(tmp_path):
    random = np.random.default_rng(0)
    inventory, lexicon = random_inventory(random), write(tmp_path / "dic", LEXICON)
    tree = tree_of(inventory, lexicon, write(tmp_path / "lm", random_ngrams(random, WORDS, 4)[1]))
    scores = floats(random.normal(0, 3, (200, inventory.n_units)))
    kept = decode(tree, scores, 2, prune_interval=7)
    dropped = decode(tree, scores, 2, prune_interval=7, max_cells=50)
    assert kept.n_arcs > 30
    assert (dropped.words.tolist(), dropped.costs.tolist()) == (
        kept.words.tolist(),
        kept.costs.tolist(),
    )
