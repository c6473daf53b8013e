"""The search that spells words in CTC tokens, against the enumeration of all alignments."""

import itertools
import math
import re

import numpy as np
import pytest

import wfstfeat
from tests.decoding.test_lexicon_tree import assert_same_paths, decode, full_ngrams
from tests.oracles import ngram_cost, random_ngrams
from tests.support import write
from wfstfeat._ext.search import LetterModel
from wfstfeat.arrays import floats
from wfstfeat.decoding.boost import Boost, boosted
from wfstfeat.decoding.decoder import Decoder, SearchOptions, WeightedGraph
from wfstfeat.formats.language.lexicon import read_lexicon
from wfstfeat.formats.language.tokens import Tokens
from wfstfeat.graph.budget import Budget
from wfstfeat.graph.sources import Source
from wfstfeat.graph.spelling import Speller
from wfstfeat.graph.unknown_words import code_points
from wfstfeat.lattice.operations import n_best
from wfstfeat.ngram.model import open_language_model

WORDS = ["a", "aa", "ab", "ba"]
WEIGHTS = {"lm": 0.7, "words": 0.2}
TOKEN_SETS = ["_ a b |", "A | _ B", "_ ▁a b ▁ ab", "a ##a ##b _ ba"]


def tokens_of(names, path):
    return Tokens(path, tuple(names.split()), names.split().index("_"))


def words_read(names, path):
    read = [names[unit] for unit, _ in itertools.groupby(path) if names[unit] != "_"]
    if "##a" in names:
        read = [name[2:] if name.startswith("##") else f" {name}" for name in read]
    return tuple(re.sub("[|▁]", " ", "".join(read)).lower().split())


def alignment_costs(names, scores):
    costs = {}
    for path in itertools.product(range(len(names)), repeat=len(scores)):
        words, cost = words_read(names, path), -scores[range(len(scores)), path].sum()
        costs[words] = min(costs.get(words, math.inf), cost)
    return costs


@pytest.mark.parametrize("is_closed", [False, True])
@pytest.mark.parametrize("order", [1, 3])
@pytest.mark.parametrize("names", TOKEN_SETS)
def test_every_word_sequence_has_its_exact_columns(names, order, is_closed, tmp_path):
    random = np.random.default_rng(order)
    entries, text = random_ngrams(random, [*WORDS, "<unk>"], order)
    lm, tokens = open_language_model(write(tmp_path / "lm", text)), tokens_of(names, tmp_path)
    scores = floats(random.normal(0, 2, (5, len(tokens.names))))
    speller = Speller(tokens, lm, None, is_closed)
    lattice = decode(speller, scores, 1e3, WEIGHTS)
    found = {tuple(path.text.split()): path.costs for path in n_best(lattice, 10**5)}
    expected = alignment_costs(tokens.names, scores)
    expected = {w: c for w, c in expected.items() if not is_closed or set(w) <= set(WORDS)}
    assert {words: costs["am"] for words, costs in found.items()} == pytest.approx(
        expected, abs=1e-4
    )
    for words, costs in found.items():
        known = [word if word in WORDS else "<unk>" for word in words]
        assert costs["lm"] == pytest.approx(ngram_cost(entries, order, known), abs=1e-3)
        assert (costs["unknown"], costs["words"]) == (known.count("<unk>"), len(words))
        spellings = [speller.spelling_costs(word) for word in words if word not in WORDS]
        assert costs["spelling"] == pytest.approx(sum(spellings), abs=1e-3)


def test_the_spellings_of_unknown_words_are_a_distribution(tmp_path):
    lm = write(tmp_path / "lm", random_ngrams(np.random.default_rng(0), WORDS, 1)[1])
    speller = Speller(tokens_of("_ a b |", tmp_path), open_language_model(lm), None, False)
    letters = LetterModel(speller.keys, 1, 1.0)
    words = ("".join(w) for n in range(11) for w in itertools.product("ab", repeat=n))
    costs = {word: letters.word_cost(code_points(word)) for word in words}
    assert 0.5 < sum(math.exp(-cost) for cost in costs.values()) < 1
    assert costs["aab"] < costs["bbb"]


@pytest.mark.parametrize("has_lexicon", [False, True])
@pytest.mark.parametrize("names", ["_ a b |", "a b _"])
@pytest.mark.parametrize("seed", range(8))
def test_a_wide_beam_finds_the_path_of_the_static_graph(seed, names, has_lexicon, tmp_path):
    random, tokens = np.random.default_rng(seed), tokens_of(names, tmp_path)
    lm = write(tmp_path / "lm", full_ngrams(random, WORDS, seed % 2 + 2))
    entries = "a 0.5 a\na 0.5 b b\naa 1.0 a a\nab 1.0 a b\nba 0.8 a b\n"
    lexicon = write(tmp_path / "dic", entries) if has_lexicon else None
    static = Source("words", lm).ctc_graph(tokens, lexicon, Budget())
    speller = Speller(tokens, open_language_model(lm), lexicon and read_lexicon(lexicon), True)
    scores = floats(random.normal(0, 2, (40, len(tokens.names))))
    found, expected = (decode(space, scores, 0, WEIGHTS).best() for space in (speller, static))
    assert found.text
    if not has_lexicon:
        del expected.costs["pron"]
    assert_same_paths([found], [expected])


@pytest.mark.parametrize("seed", range(10))
def test_boosts_add_words_and_lower_the_cost_of_phrases(seed, tmp_path):
    random, tokens = np.random.default_rng(seed), tokens_of("_ a b |", tmp_path)
    lm = open_language_model(write(tmp_path / "lm", random_ngrams(random, WORDS, 2)[1]))
    bonuses = {("bb",): 2.0, ("a", "b"): 1.0, ("ab",): -1.0, ("b", "a", "a"): 0.5}
    space, phrases = boosted(
        Speller(tokens, lm, None, True), [Boost(*item) for item in bonuses.items()], "boost"
    )
    scores = floats(random.normal(0, 2, (6, 4)))
    paths = n_best(decode(space, scores, 1e3, WEIGHTS, phrases), 10**5)
    expected = {w for w in alignment_costs(tokens.names, scores) if set(w) <= {*WORDS, "b", "bb"}}
    assert {tuple(path.text.split()) for path in paths} == expected
    for path in paths:
        words = tuple(path.text.split())
        spans = itertools.combinations(range(len(words) + 1), 2)
        bonus = sum(bonuses.get(words[a:b], 0) * (b - a) for a, b in spans)
        assert path.costs["boost"] == pytest.approx(-bonus, abs=1e-4)


def test_blocks_partial_results_and_earlier_utterances_change_nothing(tmp_path):
    random = np.random.default_rng(0)
    lm = open_language_model(write(tmp_path / "lm", random_ngrams(random, WORDS, 3)[1]))
    graph = WeightedGraph(Speller(tokens_of("_ a b |", tmp_path), lm, None, False))
    scores, lattices = floats(random.normal(0, 3, (300, 4))), []
    for is_disturbed in (False, True):
        options = SearchOptions(8, 30, 0, 3, 9 if is_disturbed else 10**6, max_cells=50)
        decoder = Decoder(graph, options)
        if is_disturbed:
            decoder.advance(scores[::-1])
            decoder.start()
        for block in np.split(scores, 100 if is_disturbed else 1):
            decoder.advance(block)
            if is_disturbed:
                decoder.best_so_far().check()
        lattices.append(decoder.finish())
    assert lattices[0].n_arcs == lattices[1].n_arcs > 100
    assert n_best(lattices[0], 5) == n_best(lattices[1], 5)


@pytest.mark.parametrize("names", [*TOKEN_SETS, "_ a@@ b@@ a b", "_ a a</w> b</w> ab"])
def test_a_static_graph_reads_every_way_to_cut_a_word(names, tmp_path):
    random, tokens = np.random.default_rng(0), tokens_of(names, tmp_path)
    lm = write(tmp_path / "lm", random_ngrams(random, WORDS, 1)[1])
    static = Source("words", lm).ctc_graph(tokens, None, Budget())
    speller = Speller(tokens, open_language_model(lm), None, True)
    scores = floats(random.normal(0, 2, (6, len(tokens.names))))
    found, expected = (
        {path.text: path.costs["am"] for path in n_best(decode(one, scores, 1e3, WEIGHTS), 10**5)}
        for one in (static, speller)
    )
    assert len(found) > 10
    assert found == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("names", ["_ a b |", "_ ▁a b ▁ ab"])
def test_a_model_of_tokens_gives_each_path_the_cost_of_its_tokens(names, tmp_path):
    random, tokens = np.random.default_rng(0), tokens_of(names, tmp_path)
    entries, text = random_ngrams(random, tokens.names[1:], 3)
    speller = Speller(tokens, open_language_model(write(tmp_path / "lm", text)), None, False)
    gap, scores = tokens.names[3], floats(random.normal(0, 2, (6, len(tokens.names))))
    lattice = decode(speller, scores, 1e3, WEIGHTS)
    paths = n_best(lattice, 10**5)
    assert {tuple(p.text.split()) for p in paths} == set(alignment_costs(tokens.names, scores))
    for path in (path for path in paths if path.words):
        said = []
        for word in path.words:
            pieces = [phone.phone for phone in word.phones]
            said += pieces if pieces[0][0] == "▁" else [gap, *pieces]
        # At the start, the boundary is chosen by the cost of the first token alone.
        starts = [said[1:], said] if said[0] == gap else [said]
        costs = [min(ngram_cost(entries, 3, s + end) for end in ([], [gap])) for s in starts]
        assert min(abs(path.costs["lm"] - cost) for cost in costs) < 1e-3


@pytest.mark.parametrize("bonus", [1, 13])
def test_a_large_bonus_does_not_join_words(bonus):
    recognizer = wfstfeat.Recognizer(tokens=["<b>", "|", "a", "b"])
    scores = 12 * np.eye(4)[[2, 3, 1, 3, 2, 1, 2]]
    assert recognizer.decode_scores(scores, boost={"ab": bonus}).text == "ab ba a"
