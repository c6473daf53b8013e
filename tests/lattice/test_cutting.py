import numpy as np
import pytest

from wfstfeat.arrays import ints
from wfstfeat.errors import WfstfeatError
from wfstfeat.formats.transcripts.hypotheses import Origin
from wfstfeat.hmm.phones import NO_PHONE, Position
from wfstfeat.lattice.cutting import Links, cut_into_words
from wfstfeat.lattice.lattice import Schema

SCHEMA = Schema(("<eps>", "a", "b"), ("SIL", "X"), {"am": 1.0, "words": 0.0}, 0.01)


def cut_choices(n_words, phone):
    """Of two words in turn, all at one cost."""
    sources = ints(np.repeat(np.arange(n_words), 2))
    links = Links(
        ints(np.arange(n_words + 1)),
        sources,
        sources + 1,
        ints([1, 2] * n_words),
        ints([(phone, Position.INITIAL)] * len(sources)),
        np.zeros((len(sources), 2), np.float32),
    )
    return cut_into_words(links, SCHEMA, Origin("u7"), True, np.inf)


def test_many_paths_are_no_trouble_if_labels_are_near_their_phones():
    assert cut_choices(60, phone=1).n_arcs == 120


def test_labels_that_never_meet_their_phones_are_refused_before_memory_runs_out():
    with pytest.raises(WfstfeatError, match="u7: has too many paths"):
        cut_choices(60, phone=NO_PHONE)
