from dataclasses import replace

import jiwer
import numpy as np
import pytest

from tests.oracles import paths, random_lattice
from wfstfeat.errors import WfstfeatError
from wfstfeat.evaluation.comparison import Comparison, WordCodes
from wfstfeat.lattice.archive import LatticeArchive, write_lattices
from wfstfeat.lattice.oracle import oracle_path


@pytest.mark.parametrize("seed", range(30))
def test_best_path_and_oracle_match_enumeration(seed):
    random = np.random.default_rng(seed)
    lattice = random_lattice(random)
    weights = dict(zip(lattice.schema.weights, random.normal(0, 1, 3), strict=True))
    costs = lattice.weighted_costs(weights)
    assert costs[lattice.best_arcs(weights)].sum() == min(
        costs[list(p)].sum() for p in paths(lattice)
    )

    reference = [str(word) for word in random.choice(["a", "b", "c", "z"], random.integers(1, 7))]

    def errors(path):
        edits = jiwer.process_words(" ".join(reference), lattice.hypothesis(np.array(path)).text)
        return edits.substitutions + edits.deletions + edits.insertions

    codes = WordCodes(Comparison(), lattice.schema.words)
    nearest = tuple(oracle_path(lattice, codes.of_words(reference), codes.of_vocabulary))
    assert nearest in paths(lattice)
    assert errors(nearest) == min(map(errors, paths(lattice)))


def test_archives_round_trip_and_refuse_a_cycle(tmp_path):
    lattice = random_lattice(np.random.default_rng(0))
    with write_lattices(tmp_path / "lat", lattice.schema) as store:
        store(lattice)
        store(replace(lattice, targets=np.ones_like(lattice.targets)))
    read = iter(LatticeArchive(tmp_path / "lat"))
    assert next(read).best() == lattice.best()
    with pytest.raises(WfstfeatError, match="cycle"):
        next(read)


def test_phones_tile_their_words(tones):
    for lattice in LatticeArchive(tones.lattices):
        first_phones = lattice.segments[lattice.segment_offsets[:-1], 2]
        assert np.array_equal(first_phones, lattice.node_frames[lattice.sources])
        assert lattice.schema.columns == ["am", "lm", "pron", "words"]
        assert np.array_equal(lattice.costs[:, 3], lattice.words != 0)


@pytest.mark.parametrize(
    ("field", "place", "value"),
    [
        ("sources", 0, 1),
        ("sources", -1, 0),
        ("targets", 0, 99),
        ("words", 3, 4),
        ("words", 3, -1),
        ("node_frames", 0, 1),
        ("node_frames", -1, 0),
        ("segment_offsets", 2, 99),
        ("segments", (0, 0), 4),
        ("segments", (0, 1), -1),
        ("segments", (0, 2), -1),
        ("costs", (5, 1), np.nan),
    ],
)
def test_any_broken_invariant_is_found(field, place, value):
    lattice = random_lattice(np.random.default_rng(0))
    getattr(lattice, field)[place] = value
    with pytest.raises(ValueError, match=r"disagree|cycle|range|backwards|finite"):
        lattice.check()
