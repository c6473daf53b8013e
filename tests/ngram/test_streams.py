"""Rescoring and graph building take every kind of model."""

import pickle
from dataclasses import replace

import numpy as np
import pytest

from tests.ngram.make_kenlm import FOLDER
from tests.oracles import paths, random_lattice
from tests.support import write
from wfstfeat.arrays import ints
from wfstfeat.formats.language.lexicon import read_lexicon
from wfstfeat.graph.language import language_from_arpa
from wfstfeat.ngram.model import open_language_model
from wfstfeat.rescoring.symbolic import ngram_stream


def sentence_costs(stream, lattice):
    lattice, costs = stream(lattice)
    return {lattice.hypothesis(a).text: costs[a].sum() for a in map(np.array, paths(lattice))}


@pytest.mark.parametrize("name", ["4gram-probing.bin", "4gram-array-trie.bin", "compiled"])
def test_a_pickled_stream_scores_as_the_arpa_file_does(name, tmp_path):
    arpa, path = FOLDER / "4gram.arpa", FOLDER / name
    if name == "compiled":
        open_language_model(arpa).save(path := tmp_path / name)
    lattice = random_lattice(np.random.default_rng(0))
    stream = pickle.loads(pickle.dumps(ngram_stream(path, lattice.schema, None)))
    expected = sentence_costs(ngram_stream(arpa, lattice.schema, None), lattice)
    assert sentence_costs(stream, lattice) == pytest.approx(expected, abs=1e-4)


def test_each_lattice_may_have_its_own_words(caplog):
    path, base = FOLDER / "2gram-trie.bin", random_lattice(np.random.default_rng(0))

    def spelt(*words):
        phones = (*base.schema.phones, "A", "B")  # as CTC's letters, which are words too
        schema = replace(base.schema.covering(words), phones=phones, has_own_words=True)
        return replace(base, schema=schema, words=ints(base.words))

    lattices = [spelt("x", "y", "z"), spelt("B", "c", "new"), spelt("a", "b", "c")]
    stream = ngram_stream(path, lattices[0].schema, None)
    found = [sentence_costs(stream, lattice) for lattice in lattices]
    assert not caplog.records
    for lattice, costs in zip(lattices, found, strict=True):
        assert costs == sentence_costs(ngram_stream(path, lattice.schema, "words"), lattice)


def test_a_compiled_model_gives_the_same_grammar_as_its_arpa_file(tmp_path):
    arpa = FOLDER / "4gram.arpa"
    open_language_model(arpa).save(tmp_path / "lm")
    lexicon = read_lexicon(write(tmp_path / "lexicon", "a A\nb B\nc K\n"))
    ours, expected = (language_from_arpa(path, lexicon).fst for path in (tmp_path / "lm", arpa))
    for field in ("sources", "targets", "inputs", "costs", "final_costs"):
        assert getattr(ours, field) == pytest.approx(getattr(expected, field), abs=1e-5)
