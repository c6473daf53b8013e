import numpy as np
import pytest
import pywrapfst

from tests.oracles import to_openfst
from wfstfeat.formats.toolkits.openfst import Fst, fst_from_bytes
from wfstfeat.graph.minimize import minimized


@pytest.mark.parametrize("seed", range(20))
def test_it_finds_the_states_that_openfst_does(seed):
    """Each state of a random machine is there three times, and its arcs lead to any copy."""
    random = np.random.default_rng(seed)
    size = random.integers(2, 30)
    arcs = [(s, label, random.integers(size), s % 2) for s in range(size) for label in (1, 2)]
    rows = [
        (3 * source + copy, 3 * target + random.integers(3), label, label, cost)
        for source, label, target, cost in arcs
        for copy in range(3)
    ]
    finals = np.repeat(np.append(0, random.choice([0, 1, np.inf], size - 1)), 3)
    fst = to_openfst(Fst.from_rows(0, finals, rows)).connect()
    ours = to_openfst(minimized(fst_from_bytes(fst.write_to_string(), "it")))
    encoder = pywrapfst.EncodeMapper(fst.arc_type(), encode_labels=True, encode_weights=True)
    assert pywrapfst.isomorphic(ours, fst.encode(encoder).minimize().decode(encoder))
