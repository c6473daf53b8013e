"""The search beside Kaldi's, on the same graph and scores, on one thread.

    python benchmarks/search.py MODEL GRAPH INPUT

Ours is timed from scores to a finished word lattice and its best words. The peers stop earlier:
FasterDecoder at a path of arcs, LatticeFasterDecoder at a state-level lattice. Our first pass also
lays out the states that it reaches, which takes the place of loading the graph.
"""

import json
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import click
import numpy as np
from threadpoolctl import threadpool_limits

from wfstfeat.acoustics.features.extraction import Extractor
from wfstfeat.acoustics.model import Model
from wfstfeat.arrays import Floats
from wfstfeat.decoding.decoder import Decoder, SearchOptions, WeightedGraph
from wfstfeat.formats.speech.inputs import find_utterances
from wfstfeat.formats.toolkits.openfst import fst_to_bytes
from wfstfeat.graph.graph import Graph

# min_active is each peer's own default, and ours is set to match.
CONTESTS = {
    "FasterDecoder": SearchOptions(13, 7000, min_active=20, lattice_beam=0),
    "LatticeFasterDecoder": SearchOptions(13, 7000, min_active=200, lattice_beam=6),
}


def our_pass(decoder: Decoder, graph: Graph, scores: list[Floats]) -> tuple[float, float]:
    began, cost = time.process_time(), 0.0
    for matrix in scores:
        decoder.start()
        decoder.advance(matrix)
        costs = decoder.finish().best().costs
        cost += sum(graph.weights[name] * value for name, value in costs.items())
    return time.process_time() - began, cost


def contest(peer: str, graph: Graph, scores: list[Floats], folder: Path, rounds: int) -> str:
    options = CONTESTS[peer]
    names = ("beam", "max_active", "min_active", "lattice_beam")
    shared = {name: getattr(options, name) for name in names}
    worker = Path(__file__).with_name("peer_worker.py")
    arguments = [worker, peer, folder / "graph.fst", folder / "scores.npz", json.dumps(shared)]
    decoder, ours, theirs = Decoder(WeightedGraph(graph), options), [], []
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, *arguments], text=True, **pipes) as process:
        for _ in range(rounds):  # in turn, so that a busy moment slows both
            print(file=process.stdin, flush=True)
            theirs.append(json.loads(process.stdout.readline()))
            ours.append(our_pass(decoder, graph, scores))
    (our_seconds, our_cost), (seconds, cost) = np.median(ours, 0), np.median(theirs, 0)
    return (
        f"| {peer} | {seconds:.3f} | {our_seconds:.3f} | {seconds / our_seconds:.1f}x "
        f"| {theirs[0][0] / ours[0][0]:.1f}x | {cost:.1f} | {our_cost:.1f} |"
    )


@click.command(help=__doc__)
@click.argument("paths", nargs=3, type=click.Path(exists=True, path_type=Path))
@click.option("--rounds", default=7, help="The median of this many passes is reported.")
@click.option("--limit", type=int, help="Use only about so many utterances, evenly spread.")
def main(paths: tuple[Path, Path, Path], rounds: int, limit: int | None) -> None:
    model, graph = Model.load(paths[0]), Graph.load(paths[1])
    utterances = find_utterances([paths[2]])
    features = Extractor(model.front_end, utterances, model.scorer.dims)
    chosen = utterances[:: max(len(utterances) // (limit or len(utterances)), 1)]
    scores = [model.scorer.log_scores(features(utterance)) for utterance in chosen]
    print(f"{sum(map(len, scores)):,} frames; {graph.n_states:,} states, {graph.n_arcs:,} arcs\n")
    print("| peer | its seconds | ours | speed-up | in the first pass | its path cost | ours |")
    print("| --- " * 7 + "|")
    with TemporaryDirectory() as name, threadpool_limits(1):
        folder = Path(name)
        fst = replace(graph.to_fst(graph.weights), output_symbols={})
        (folder / "graph.fst").write_bytes(fst_to_bytes(fst))
        np.savez(folder / "scores.npz", *(matrix * graph.weights["am"] for matrix in scores))
        for peer in CONTESTS:
            print(contest(peer, graph, scores, folder, rounds), flush=True)


if __name__ == "__main__":
    main()
