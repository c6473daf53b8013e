"""CTC graphs against the enumeration of all alignments."""

import itertools
import math
import re

import numpy as np
import pytest

from tests.oracles import lattice_fst, ngram_cost, random_ngrams, word_sequences
from tests.support import write
from wfstfeat.arrays import floats
from wfstfeat.decoding.decoder import Decoder, SearchOptions, WeightedGraph
from wfstfeat.errors import WfstfeatError
from wfstfeat.formats.language.tokens import SpelledLexicon, Tokens, read_tokens
from wfstfeat.graph.budget import Budget
from wfstfeat.graph.ctc import build_ctc_graph
from wfstfeat.graph.language import language_from_arpa
from wfstfeat.graph.token_lexicon import TokenSpeller

WORDS = ["a", "aa", "ab", "ba"]


def readings(text, separator):
    """The word sequences that a string of letters spells."""
    if separator:
        words = tuple(filter(None, text.split("|")))
        return [words] if set(words) <= set(WORDS) else []
    firsts = [word for word in WORDS if text.startswith(word)]
    found = [(word, *rest) for word in firsts for rest in readings(text[len(word) :], separator)]
    return found if text else [()]


@pytest.mark.usefixtures("each_binding")
@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("columns", ["_ab|", "a|_b", "ab_"])
def test_each_word_sequence_has_the_cost_of_its_best_alignment(tmp_path, columns, order):
    random = np.random.default_rng(order)
    entries, arpa = random_ngrams(random, WORDS, order)
    tokens = Tokens(tmp_path, tuple(columns), columns.index("_"))
    lexicon = SpelledLexicon(tokens)
    language = language_from_arpa(write(tmp_path / "lm", arpa), lexicon)
    graph = build_ctc_graph(TokenSpeller(lexicon, tokens), language, Budget())
    scores, expected = floats(random.normal(0, 2, (6, len(columns)))), {}
    for path in itertools.product(range(len(columns)), repeat=len(scores)):
        text = re.sub(r"(.)\1+", r"\1", "".join(columns[unit] for unit in path)).replace("_", "")
        for words in readings(text, "|" in columns):
            cost = -scores[range(len(scores)), path].sum()
            expected[words] = min(expected.get(words, math.inf), cost)
    weighted = WeightedGraph(graph, {"lm": int(order == 1), "words": 0})
    decoder = Decoder(weighted, SearchOptions(beam=1e4, lattice_beam=1e3))
    decoder.advance(scores)
    found = word_sequences(lattice_fst(decoder.finish()))
    if order == 1:  # a longer model's back-off is open to any word, and so is not exact
        expected = {words: c + ngram_cost(entries, 1, words) for words, c in expected.items()}
    assert {
        tuple(graph.words[word] for word in words): cost for words, cost in found.items()
    } == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize(
    ("name", "text", "blank", "names", "column"),
    [
        ("t.txt", "a 2\n<blk> 0\n  1\n#0 3\n", None, ("<blk>", " ", "a"), 0),
        ("t.txt", "|\n1\n2\n", "3", ("|", "1", "2", "<blank>"), 3),
        ("t.txt", "\na\n~\n", "~", (" ", "a", "~"), 2),
        ("vocab.json", '{"A": 1,\n"<pad>": 0}', None, ("<pad>", "A"), 0),
    ],
)
def test_token_files(tmp_path, name, text, blank, names, column):
    tokens = read_tokens(write(tmp_path / name, text), blank)
    assert (tokens.names, tokens.blank) == (names, column)


@pytest.mark.parametrize(
    ("text", "message"), [("a 0\nb 1\n", "which is 2 if it follows"), ("a 0\n_ 2\n", "at column 2")]
)
def test_bad_token_files(tmp_path, text, message):
    with pytest.raises(WfstfeatError, match=message):
        read_tokens(write(tmp_path / "t", text), None)


@pytest.mark.parametrize(
    ("names", "ways"),
    [
        ("_ ▁ ▁th ▁t he e re h", {"▁th e re", "▁t he re"}),
        ("_ the ##re re ##e", {"the ##re"}),
        ("_ | T H E R", {"T H E R E"}),
        ("_ | t h e", set()),
    ],
)
def test_words_are_spelled_in_the_fewest_tokens(tmp_path, names, ways):
    lexicon = SpelledLexicon(Tokens(tmp_path, tuple(names.split()), 0))
    assert {" ".join(way.phones) for way in lexicon.pronunciations("There")} == ways
