"""Composition with n-grams and acceptors, against pynini, KenLM and the definition of back-off."""

import math
from dataclasses import replace

import numpy as np
import pynini
import pytest

from tests.oracles import ngram_cost, paths, random_lattice, random_ngrams, word_sequences
from tests.support import write
from wfstfeat.errors import WfstfeatError
from wfstfeat.formats.toolkits.openfst import Fst, fst_to_bytes
from wfstfeat.lattice.operations import to_fst
from wfstfeat.rescoring.rescorer import Rescorer
from wfstfeat.rescoring.streams import open_streams


def rescored(lattice, source, weights=None):
    streams = dict(open_streams([f"new={source}"], lattice.schema, None, {}))
    result = Rescorer(lattice.schema, streams, weights or {"new": 1})(lattice)
    result.check()
    return result


def hypotheses(lattice):
    return [lattice.hypothesis(np.array(path)) for path in paths(lattice)]


def acceptor_file(path, final_costs, rows, symbols=("<eps>", "a", "b", "c")):
    fst = Fst.from_rows(0, final_costs, [(s, t, label, label, c) for s, t, label, c in rows])
    path.write_bytes(fst_to_bytes(replace(fst, output_symbols=dict(enumerate(symbols)))))
    return path


@pytest.mark.parametrize("seed", range(40))
def test_composition_with_any_acceptor_matches_pynini(seed, tmp_path, caplog):
    random = np.random.default_rng(seed)
    lattice = random_lattice(random)
    rows = [(*random.integers(0, 4, 3), random.uniform(0, 3)) for _ in range(14)]
    path = acceptor_file(tmp_path / "fst", [math.inf, 0.5, math.inf, 1.5], rows)
    left = pynini.Fst.read_from_string(fst_to_bytes(to_fst(lattice)))
    expected = word_sequences(pynini.compose(left, pynini.Fst.read(str(path))))
    result = rescored(lattice, path)
    found = word_sequences(pynini.Fst.read_from_string(fst_to_bytes(to_fst(result))))
    assert ("accepts no path" in caplog.text) == (not expected)
    assert found == pytest.approx(expected or word_sequences(left), abs=1e-3)


@pytest.mark.parametrize("order", [1, 2, 3, 5])
@pytest.mark.parametrize("level", ["words", "phones"])
@pytest.mark.parametrize("seed", range(5))
def test_every_path_gets_its_exact_ngram_cost_and_keeps_the_others(seed, level, order, tmp_path):
    random = np.random.default_rng(seed)
    lattice = random_lattice(random)
    entries, text = random_ngrams(random, list("abc" if level == "words" else "XY"), order)
    after = hypotheses(rescored(lattice, write(tmp_path / "lm", text)))
    for found in after:
        spoken = (found if level == "words" else found.as_phones()).text.split()
        assert found.costs.pop("new") == pytest.approx(ngram_cost(entries, order, spoken), abs=1e-4)
    assert sorted(map(repr, after)) == sorted(map(repr, hypotheses(lattice)))


UNIGRAMS = "\\data\\\nngram 1=4\n\\1-grams:\n-1 </s>\n-99 <s>\n-2 A\n-3 B\n{}\n\\end\\\n"


@pytest.mark.parametrize(("entry", "log10"), [("-4 <UNK>", 4), ("", 100)])
def test_a_word_outside_the_lm_is_reported_and_keeps_its_paths(entry, log10, tmp_path, caplog):
    lattice = random_lattice(np.random.default_rng(0))
    after = hypotheses(rescored(lattice, write(tmp_path / "lm", UNIGRAMS.format(entry))))
    assert "lacks 1 of the words that the lattices may hold (c)" in caplog.text
    assert len(after) == len(paths(lattice))
    for found in after:
        total = 1 + sum({"a": 2, "b": 3, "c": log10}[word] for word in found.text.split())
        assert found.costs["new"] == pytest.approx(total * math.log(10), rel=1e-5)


def test_a_stream_replaces_the_column_of_its_name(tmp_path):
    lattice = random_lattice(np.random.default_rng(0))
    path = acceptor_file(tmp_path / "fst", [7], [(0, 0, word, 0) for word in (1, 2, 3)])
    streams = dict(open_streams([f"lm={path}"], lattice.schema, None, {}))
    result = Rescorer(lattice.schema, streams, {})(lattice)
    assert result.schema == lattice.schema
    assert {found.costs["lm"] for found in hypotheses(result)} == {7}


@pytest.mark.parametrize(
    ("rows", "symbols", "complaint"),
    [
        ([(0, 0, 0, -1)], ("<eps>", "a"), "cycle of epsilons"),
        ([(0, 0, 1, 0)], (), "--words"),
        (
            [(0, 0, 1, 0)],
            ("<eps>", "zebra"),
            r"none of the lattices' words \(a, b, c\), only zebra",
        ),
    ],
)
def test_acceptors_that_cannot_serve_are_refused(rows, symbols, complaint, tmp_path):
    path = acceptor_file(tmp_path / "fst", [0], rows, symbols)
    with pytest.raises(WfstfeatError, match=complaint):
        rescored(random_lattice(np.random.default_rng(0)), path)
