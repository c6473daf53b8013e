"""The decoder against OpenFst's composition."""

import itertools

import numpy as np
import pytest
import pywrapfst

from tests.oracles import lattice_fst, search_space, word_sequences
from wfstfeat._ext.gaussians import PATHS
from wfstfeat.arrays import floats, ints
from wfstfeat.decoding.boost import Phrases
from wfstfeat.decoding.decoder import Decoder, SearchOptions, WeightedGraph
from wfstfeat.errors import WfstfeatError
from wfstfeat.formats.toolkits.openfst import Fst
from wfstfeat.graph.graph import Graph
from wfstfeat.hmm.phones import Position

N_UNITS = 4
# Epsilon; then each unit inside a phone, beginning a word, and beginning a pause.
LABELS = ints(
    [(-1, -1, 0)]
    + [
        (unit, phone, position)
        for phone, position in ((-1, 0), (1, Position.INITIAL), (0, Position.PAUSE))
        for unit in range(N_UNITS)
    ]
)
WEIGHTS = {"am": 0.7, "lm": 1.3, "words": 0.4}


def as_graph(fst, marks_words=False):
    return Graph.from_fst(
        fst,
        np.column_stack([fst.costs / 4, fst.costs]),
        np.column_stack([np.zeros_like(fst.final_costs), fst.final_costs]),
        fingerprint="",
        n_units=N_UNITS,
        words=("<eps>", "a", "b", "c"),
        phones=("SIL", "X"),
        weights=WEIGHTS,
        marks_words=marks_words,
        labels=LABELS,
        name="random",
    )


def random_graph(random, marks_words):
    """If it marks words, each state has a lead: labels so far less words begun, from -2 to 2."""
    n_states = random.integers(4, 12)
    leads = np.append([0, 0], random.integers(-2, 3, n_states - 2))
    ranks = random.permutation(n_states)  # epsilon arcs climb these
    rows = [(s, s, random.integers(1, 1 + N_UNITS), 0, 1) for s in range(n_states) if s % 3]
    while len(rows) < 5 * n_states:
        source, target = random.integers(n_states, size=2)
        label, word = random.integers(-3, len(LABELS)).clip(0), random.integers(-3, 4).clip(0)
        change = int(word != 0) - int(N_UNITS < label <= 2 * N_UNITS)
        if (label or ranks[source] < ranks[target]) and (
            not marks_words or leads[source] + change == leads[target]
        ):
            rows.append((source, target, label, word, random.uniform(-0.5, 3)))
    finals = np.where(leads == 0, random.uniform(0, 2, n_states), np.inf)
    return as_graph(Fst.from_rows(0, finals, rows), marks_words)


def decode(graph, scores, block=1000, **options):
    decoder = Decoder(WeightedGraph(graph), SearchOptions(**{"beam": 1e4} | options))
    for first in range(0, len(scores), block):
        decoder.advance(scores[first : first + block])
    return decoder.finish()


@pytest.mark.parametrize("marks_words", [True, False])
@pytest.mark.parametrize("seed", range(150))
def test_every_word_sequence_within_the_beam_has_its_exact_cost(seed, marks_words):
    random = np.random.default_rng(seed)
    graph = random_graph(random, marks_words)
    scores = floats(random.normal(0, 2, (random.integers(1, 14), N_UNITS)))
    beam = random.uniform(0.5, 3.5)
    lattice = decode(graph, scores, lattice_beam=beam, block=3, prune_interval=seed % 4 + 1)
    lattice.check()
    expected = word_sequences(search_space(graph, scores, WEIGHTS), beam)
    assert lattice.complete == bool(expected)
    if not expected:
        return

    best = min(expected.values())
    found = word_sequences(lattice_fst(lattice), beam)
    wanted = {words: cost for words, cost in expected.items() if cost < best + beam - 1e-3}
    assert {words: found.get(words) for words in wanted} == pytest.approx(wanted, abs=1e-3)
    assert all(w in expected for w, cost in found.items() if cost < best + beam - 1e-3)
    single = decode(graph, scores, lattice_beam=0, prune_interval=2)
    assert single.n_arcs == single.n_nodes - 1
    assert single.weighted_costs().sum() == pytest.approx(best, abs=1e-3)
    assert expected[tuple(single.words[single.words != 0])] == pytest.approx(best, abs=1e-3)


def test_blocks_and_pruning_as_it_goes_change_nothing():
    random = np.random.default_rng(1)
    graph, scores = random_graph(random, True), floats(random.normal(0, 2, (700, N_UNITS)))
    whole = decode(graph, scores, lattice_beam=2, prune_interval=10**6)
    pieces = decode(graph, scores, block=7, lattice_beam=2, prune_interval=5)
    assert whole.n_arcs == pieces.n_arcs > 100
    assert whole.best() == pieces.best()


def test_a_decoder_forgets_the_last_utterance():
    random = np.random.default_rng(2)
    graph, scores = random_graph(random, True), floats(random.normal(0, 2, (2, 30, N_UNITS)))
    decoder = Decoder(WeightedGraph(graph), SearchOptions(beam=1e4))
    decoder.advance(scores[0])
    decoder.start()
    decoder.advance(scores[1])
    assert decoder.finish().best() == decode(graph, scores[1]).best()


def test_scores_for_only_the_reachable_units_are_enough():
    random = np.random.default_rng(3)
    chain = [(s, s + step, s % N_UNITS + 1, 0, 0.5) for s in range(9) for step in (0, 1)]
    graph = as_graph(Fst.from_rows(0, [np.inf] * 9 + [0], chain))
    scores = floats(random.normal(0, 2, (20, N_UNITS)))
    decoder = Decoder(WeightedGraph(graph), SearchOptions(beam=1e4))
    assert decoder.units_within(2).tolist() == [0, 1]
    for block in np.split(scores, 10):
        units = decoder.units_within(len(block))
        decoder.advance(block[:, units], units)
    assert decoder.finish().best() == decode(graph, scores).best()


# The second path starts 5 behind and ends ahead.
LATE_WINNER = [(0, 1, 1, 1, 0), (0, 2, 1, 2, 5), (1, 3, 1, 0, 9), (2, 3, 1, 0, 0)]


@pytest.mark.parametrize(
    ("options", "word"),
    [
        ({"beam": 20}, "b"),
        ({"beam": 2}, "a"),
        ({"beam": 20, "max_active": 1}, "a"),
        ({"beam": 2, "min_active": 5}, "b"),
    ],
)
def test_pruning(options, word):
    graph = as_graph(Fst.from_rows(0, [np.inf] * 3 + [0], LATE_WINNER))
    assert decode(graph, np.zeros((2, N_UNITS)), **{"min_active": 0} | options).best().text == word


@pytest.mark.parametrize("n_frames", [0, 1, 3])
def test_without_a_final_state_the_result_is_partial(n_frames):
    graph = as_graph(Fst.from_rows(0, [np.inf] * 3 + [0], LATE_WINNER))
    lattice = decode(graph, np.zeros((n_frames, N_UNITS)))
    lattice.check()
    assert not lattice.complete
    assert lattice.best().text == {0: "", 1: "a", 3: "b"}[n_frames]


@pytest.mark.parametrize("score", [-1e12, 1e20, -1e38])
def test_scores_that_swamp_the_graph_are_refused(score):
    graph = as_graph(Fst.from_rows(0, [0], [(0, 0, 1, 0, 0)]))
    with pytest.raises(WfstfeatError, match="too much"):
        decode(graph, np.full((9, N_UNITS), score))


def test_nan_scores_and_epsilon_cycles_are_refused():
    graph = as_graph(Fst.from_rows(0, [np.inf] * 3 + [0], LATE_WINNER))
    with pytest.raises(WfstfeatError, match="NaN"):
        decode(graph, np.full((2, N_UNITS), np.nan))
    with pytest.raises(WfstfeatError, match="cycle"):
        as_graph(Fst.from_rows(0, [0, 0], [(0, 1, 0, 0, -1), (1, 0, 0, 0, 0)]))


@pytest.mark.parametrize("seed", range(40))
def test_a_boost_lowers_a_cost_by_the_phrases_in_it(seed):
    random = np.random.default_rng(seed)
    graph, scores = random_graph(random, True), floats(random.normal(0, 2, (6, N_UNITS)))
    phrases = {
        tuple(random.integers(1, 4, random.integers(1, 4)).tolist()): random.uniform(-0.5, 1)
        for _ in range(5)
    }

    def bonus(words):
        spans = itertools.combinations(range(len(words) + 1), 2)
        return sum(phrases.get(words[a:b], 0) * (b - a) for a, b in spans)

    plain = word_sequences(search_space(graph, scores, WEIGHTS))
    weighted = WeightedGraph(graph, {"boost": 2}, phrases=Phrases.of(phrases))
    decoder = Decoder(weighted, SearchOptions(beam=1e4, lattice_beam=2))
    decoder.advance(scores)
    lattice = decoder.finish()
    assert lattice.complete == bool(plain)
    if plain:
        words = tuple(filter(None, lattice.words[path := lattice.best_arcs()].tolist()))
        assert lattice.costs[path, -1].sum() == pytest.approx(-bonus(words), abs=1e-3)
        least = min(cost - 2 * bonus(words) for words, cost in plain.items())
        assert lattice.weighted_costs()[path].sum() == pytest.approx(least, abs=1e-3)


@pytest.mark.parametrize("field", ["offsets", "targets", "inputs", "outputs"])
@pytest.mark.parametrize("value", [-5, 10**6])
def test_bad_indices_are_found_as_the_search_reaches_them(field, value):
    graph = as_graph(Fst.from_rows(0, [np.inf] * 3 + [0], LATE_WINNER))
    getattr(graph, field)[2] = value
    with pytest.raises(WfstfeatError, match="random: is damaged"):
        decode(graph, np.zeros((2, N_UNITS)))


@pytest.mark.parametrize("max_active", [60, 7000])
def test_every_instruction_set_searches_alike(monkeypatch, max_active):
    random = np.random.default_rng(0)
    rows = [(s, s, random.integers(1, 1 + N_UNITS), 0, 0.3) for s in range(400) if s % 5]
    for source, target in random.integers(400, size=(1500, 2)):
        label = random.integers(source >= target, len(LABELS))
        rows.append((source, target, label, random.integers(-9, 4).clip(0), random.uniform(0, 4)))
    graph = as_graph(Fst.from_rows(0, np.zeros(400), rows))
    scores, found = floats(random.normal(0, 2, (40, N_UNITS))), []
    for path in PATHS:
        monkeypatch.setenv("WFSTFEAT_SIMD", path)
        lattice = decode(graph, scores, beam=12, lattice_beam=3, max_active=max_active)
        found.append((lattice.targets.tolist(), lattice.costs.tolist()))
    assert all(each == found[0] for each in found)
    if max_active > 400:
        space = search_space(graph, scores, WEIGHTS)
        least = float(pywrapfst.shortestdistance(space, reverse=True)[space.start()])
        assert lattice.weighted_costs()[lattice.best_arcs()].sum() == pytest.approx(least, abs=1e-2)
