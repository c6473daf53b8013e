"""What the search leaves out to save time and memory must not change a lattice."""

from dataclasses import replace

import numpy as np
import pytest

from tests.decoding.test_random_graphs import LABELS, N_UNITS, as_graph, decode, random_graph
from tests.scorers.test_gmm import random_gmm
from wfstfeat._ext.gaussians import PATHS
from wfstfeat.acoustics.scorers.gmm import Gmm, PendingScores
from wfstfeat.arrays import floats, ints
from wfstfeat.decoding.decoder import Decoder, SearchOptions, WeightedGraph
from wfstfeat.errors import WfstfeatError
from wfstfeat.formats.toolkits.openfst import Fst
from wfstfeat.graph import graph as graph_module
from wfstfeat.graph.graph import Graph


def contents(lattice):
    names = ("node_frames", "sources", "targets", "words", "costs", "segments")
    return [getattr(lattice, name).tolist() for name in names]


def graph_of_many_units(random, n_units):
    """Most states have an arc or two, and some have 40."""
    rows = [(s, s, random.integers(1, 1 + n_units), 0, 0.3) for s in range(300) if s % 5]
    for source in range(300):
        for target in random.integers(300, size=40 if source % 60 == 0 else random.integers(1, 3)):
            label = 0 if source < target and random.random() < 0.2 else random.integers(n_units) + 1
            rows.append(
                (source, target, label, random.integers(-9, 4).clip(0), random.random() * 4)
            )
    labels = ints([(unit, -1, 0) for unit in range(-1, n_units)])
    return replace(as_graph(Fst.from_rows(0, np.zeros(300), rows)), labels=labels, n_units=n_units)


@pytest.mark.parametrize("path", PATHS)
@pytest.mark.parametrize("beam", [2, 5, 9])
def test_scoring_on_demand(monkeypatch, path, beam):
    monkeypatch.setenv("WFSTFEAT_SIMD", path)
    random = np.random.default_rng(beam)
    graph, gmm = graph_of_many_units(random, 200), random_gmm(random, random.integers(1, 9, 200), 3)
    pending = PendingScores(gmm, floats(random.normal(0, 1, (150, 3))))
    options = {"beam": beam, "min_active": 3, "lattice_beam": 2}
    expected = contents(decode(graph, np.asarray(pending), **options))
    monkeypatch.delattr(Gmm, "log_scores")
    for block in (1, 17, 150):
        assert contents(decode(graph, pending, block, **options)) == expected


@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_scoring_on_demand_refuses_what_full_scoring_does(value):
    random = np.random.default_rng(0)
    graph, features = random_graph(random, True), floats(random.normal(0, 1, (30, 3)))
    features[27, 1] = value
    pending = PendingScores(random_gmm(random, [2] * N_UNITS, 3), features)
    for scores in (np.asarray(pending), pending):
        with pytest.raises(WfstfeatError, match="NaN or infinite"):
            decode(graph, scores)


@pytest.mark.parametrize("lattice_beam", [0, 3])
def test_pruning_only_the_recent_links(lattice_beam):
    """So many frames that the links under the floor are swept again."""
    random = np.random.default_rng(1)
    graph, scores = random_graph(random, True), floats(random.normal(0, 1, (40_000, N_UNITS)))
    whole, *pruned = (
        Decoder(WeightedGraph(graph), SearchOptions(30, lattice_beam=lattice_beam, **options))
        for options in ({"prune_interval": 10**6, "max_links": 10**9}, {"max_links": 500}, {})
    )
    for decoder in (whole, *pruned):
        decoder.advance(scores)
    for decoder in pruned:
        assert np.array_equal(decoder.trellis().arcs, whole.trellis().arcs)
        assert np.array_equal(*(one.trellis().added_costs["am"] for one in (decoder, whole)))


def test_laying_out_a_static_graph_afresh():
    random = np.random.default_rng(2)
    graph, scores = random_graph(random, True), floats(random.normal(0, 2, (2, 30, N_UNITS)))
    decoder = Decoder(WeightedGraph(graph), SearchOptions(beam=1e4, max_cells=5))
    decoder.advance(scores[0])
    decoder.start()
    decoder.advance(scores[1])
    assert contents(decoder.finish()) == contents(decode(graph, scores[1]))


def graph_of_few_costs(random):
    arcs = random.integers([0, 0, 1, 0, 0], [50, 50, len(LABELS), 2, 3], (400, 5))
    return as_graph(Fst.from_rows(0, np.zeros(50), arcs))


def test_a_large_graph_is_stored_with_shared_rows(tmp_path, monkeypatch):
    random = np.random.default_rng(0)
    graph, scores = graph_of_few_costs(random), floats(random.normal(0, 2, (20, N_UNITS)))
    graph.save(tmp_path / "small")
    monkeypatch.setattr(graph_module, "_MANY_ARCS", graph.n_arcs)
    graph.save(tmp_path / "large")
    assert (tmp_path / "small").read_bytes().startswith(b"wfstfeat graph 1 ")
    assert (tmp_path / "large").read_bytes().startswith(b"wfstfeat graph 2 ")
    shared = Graph.load(tmp_path / "large")
    rows = np.column_stack([graph.inputs, graph.outputs, graph.costs])
    assert len(shared.inputs) == len(np.unique(rows, axis=0))
    for name in ("inputs", "outputs", "costs"):
        assert np.array_equal(
            *(getattr(one.to_fst(graph.weights), name) for one in (graph, shared))
        )
    decoders = [
        Decoder(WeightedGraph(one), SearchOptions(lattice_beam=2)) for one in (graph, shared)
    ]
    for frame in scores:
        for decoder in decoders:
            decoder.advance(frame[None])
        assert decoders[0].pause_frames() == decoders[1].pause_frames()
    assert contents(decoders[0].finish()) == contents(decoders[1].finish())


@pytest.mark.parametrize("row", [-1, 10**6])
def test_a_bad_row_is_found(row):
    graph = graph_of_few_costs(np.random.default_rng(0)).with_shared_rows()
    graph.arc_rows[30] = row
    for use in (graph.check_arcs, lambda: decode(graph, np.zeros((9, N_UNITS)))):
        with pytest.raises(WfstfeatError, match="random: is damaged"):
            use()
