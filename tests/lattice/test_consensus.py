from dataclasses import replace

import numpy as np
import pytest
from rapidfuzz.distance import Levenshtein

from tests.oracles import paths, random_lattice
from wfstfeat.arrays import floats, ints
from wfstfeat.lattice import consensus
from wfstfeat.lattice.consensus import ConfusionNetwork, Voter, best_with_confidences


def readings(lattice):
    """Each path's words and posterior."""
    every = [list(path) for path in paths(lattice)]
    chances = np.exp([-lattice.weighted_costs()[path].sum() for path in every])
    words = [list(filter(None, lattice.words[path].tolist())) for path in every]
    return list(zip(words, chances / chances.sum(), strict=True))


def of_sentences(sentences, chances):
    """Paths that share no node but the first and the last."""
    arcs, frames = [], [0]
    for sentence, chance in zip(sentences, chances, strict=True):
        nodes = [0, *range(len(frames), len(frames) + len(sentence)), -1]
        frames += [100 * n // len(sentence) for n in range(1, len(sentence) + 1)]
        costs = [-np.log(chance)] + [0] * len(sentence)
        arcs += zip(nodes, nodes[1:], [*sentence, 0], costs, strict=False)
    sources, targets, words, costs = np.array(sorted(arcs)).T
    return replace(
        random_lattice(np.random.default_rng(0)),
        node_frames=ints([*frames, 101]),
        sources=ints(sources),
        targets=ints(targets % (len(frames) + 1)),
        words=ints(words),
        costs=floats(np.outer(costs, [0, 1, 0])),
        segment_offsets=np.zeros(len(words) + 1, np.int32),
    )


@pytest.mark.parametrize("seed", range(20))
def test_the_risk_bounds_the_expected_errors(seed):
    lattice = random_lattice(np.random.default_rng(seed))
    voter = Voter(lattice)
    first = ConfusionNetwork.around_path([voter], voter, lattice.best_arcs())
    last = ConfusionNetwork.by_mbr([voter])
    assert last.expected_errors <= first.expected_errors
    for network in (first, last):
        words = network.sequence.tolist()
        exact = sum(chance * Levenshtein.distance(w, words) for w, chance in readings(lattice))
        assert exact - 1e-6 <= network.expected_errors < exact + 0.5
        assert np.bincount(network.places, network.posteriors).max() < 1 + 1e-6


@pytest.mark.parametrize("seed", range(10))
def test_the_risk_is_exact_for_separate_paths(seed):
    random = np.random.default_rng(seed)
    sentences = [random.integers(1, 4, random.integers(1, 7)).tolist() for _ in range(5)]
    network = ConfusionNetwork.by_mbr(
        [Voter(lattice := of_sentences(sentences, random.dirichlet(np.ones(5))))]
    )
    words = network.sequence.tolist()
    exact = sum(chance * Levenshtein.distance(w, words) for w, chance in readings(lattice))
    assert network.expected_errors == pytest.approx(exact, abs=1e-3)


def test_the_consensus_need_not_be_a_path():
    lattice = of_sentences([[1, 2, 2], [1, 3, 3], [2, 2, 3], [1, 1, 2, 3]], [0.3, 0.25, 0.25, 0.2])
    best = best_with_confidences(lattice)
    assert best.text == "a b b"
    assert [word.confidence for word in best.words] == pytest.approx([0.75, 0.75, 0.3])
    found = ConfusionNetwork.by_mbr([Voter(lattice)]).hypothesis()
    assert found.text == "a b c"
    times = [time for word in found.words for time in (word.start, word.end)]
    assert times == sorted(times)


def test_lattices_count_by_their_weights():
    first, second = (of_sentences([[1], [2]], chances) for chances in ([0.9, 0.1], [0.3, 0.7]))
    for share, word, posterior in ((0.5, "a", 0.6), (0.1, "b", 0.64)):
        voters = [Voter(first, share), Voter(second, 1 - share)]
        [found] = ConfusionNetwork.by_mbr(voters).hypothesis().words
        assert (found.word, found.confidence) == (word, pytest.approx(posterior))


def test_the_band_changes_nothing(monkeypatch):
    random = np.random.default_rng(0)
    base = random.integers(1, 4, 90)
    sentences = [(base * (random.random(90) > 0.05)).tolist() for _ in range(4)]
    lattice = of_sentences(sentences, [0.4, 0.3, 0.2, 0.1])
    banded = ConfusionNetwork.by_mbr([Voter(lattice)])
    monkeypatch.setattr(consensus, "_BAND", 1000)
    whole = ConfusionNetwork.by_mbr([Voter(lattice)])
    assert banded.expected_errors == pytest.approx(whole.expected_errors)
    assert banded.confidences() == pytest.approx(whole.confidences())


def test_a_lattice_of_silence():
    lattice = of_sentences([[0]], [1])
    assert best_with_confidences(lattice).words == ()
    assert ConfusionNetwork.by_mbr([Voter(lattice)]).alternatives(0) == []
