"""A function from sentences to scores, as a stream."""

import math
import pickle

import numpy as np
import pytest

import wfstfeat
from tests.support import EXAMPLE
from wfstfeat import WfstfeatError


@pytest.fixture(scope="module")
def first():
    return wfstfeat.Recognizer(beam=30, lattice_beam=25).decode(EXAMPLE)


def lengths(sentences):
    return np.array([len(sentence) for sentence in sentences])


def test_each_sentence_costs_minus_its_score(first):
    rescorer = pickle.loads(pickle.dumps(wfstfeat.Rescorer({"length": lengths}, paths=5)))
    lattice = rescorer.rescore(first).lattice
    expected = first.lattice.nbest(5)
    assert [one.words for one in lattice.nbest(9)] == [one.words for one in expected]
    assert [one.costs["length"] for one in lattice.nbest(9)] == [-len(o.text) for o in expected]
    longest = wfstfeat.Rescorer(weights={"length": 100}).rescore(lattice)
    assert len(longest.text) == max(len(one.text) for one in expected)


def test_a_sentence_can_be_ruled_out(first):
    streams = {"rule": lambda texts: (-math.inf if text == first.text else 0 for text in texts)}
    result = wfstfeat.Rescorer(streams, weights={"rule": 1}).rescore(first)
    assert result.text == first.lattice.nbest(2)[1].text


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (len, "one number for each"),
        (lambda texts: None, "one number for each"),
        (lambda texts: texts, "one number for each"),
        (lambda texts: [0.0], "one number for each"),
        (lambda texts: [math.nan] * len(texts), "gave nan for 'ENTER"),
        (7, "or a function from sentences to scores"),
    ],
)
def test_functions_that_give_no_scores(first, function, message):
    with pytest.raises(WfstfeatError, match=message):
        wfstfeat.Rescorer({"mine": function}).rescore(first)
