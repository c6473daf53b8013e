"""Write one of our GMM systems, and the features of some utterances, as Kaldi's files.

    python benchmarks/kaldi_files.py MODEL GRAPH DATA FOLDER

The graph keeps its states, arcs and weighted costs. Kaldi's decoder needs a transition model only
to find each arc's pdf and the start of each phone, so the one written here says no more than that.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

import click
import numpy as np

from wfstfeat.acoustics.features.extraction import Extractor
from wfstfeat.acoustics.model import Model
from wfstfeat.acoustics.scorers.gmm import Gmm
from wfstfeat.arrays import Ints, ints
from wfstfeat.formats.speech.inputs import find_utterances
from wfstfeat.formats.toolkits.kaldi_matrix import matrix_bytes
from wfstfeat.formats.toolkits.openfst import fst_to_bytes
from wfstfeat.graph.graph import Graph
from wfstfeat.hmm.phones import NO_PHONE


def spaced(values: Iterable[object]) -> str:
    return " ".join(map(str, values))


def transitions(graph: Graph) -> tuple[Ints, Ints]:
    """Kaldi's sorted (phone, HMM state, pdf) triples, and the transition id of each label.

    A phone begins in HMM state 0. All other arcs count as state 1 of the first phone.
    """
    phones, units = graph.label_phones[1:], graph.label_units[1:]
    goes_on = phones == NO_PHONE
    rows = np.column_stack([np.where(goes_on, 1, phones + 1), goes_on, units])
    triples, places = np.unique(rows, axis=0, return_inverse=True)
    return ints(triples), ints([0, *(places.ravel() + 1)])


def model_lines(gmm: Gmm, n_phones: int, triples: Ints) -> Iterator[str]:
    yield "<TransitionModel> <Topology> <TopologyEntry>"
    yield f"<ForPhones> {spaced(range(1, n_phones + 1))} </ForPhones>"
    yield from (f"<State> {s} <PdfClass> {s} <Transition> {s + 1} 1 </State>" for s in (0, 1))
    yield "<State> 2 </State> </TopologyEntry> </Topology>"
    yield f"<Triples> {len(triples)} {spaced(triples.ravel())} </Triples>"
    yield f"<LogProbs> [ {spaced([0] * (len(triples) + 1))} ] </LogProbs> </TransitionModel>"
    yield f"<DIMENSION> {gmm.dims} <NUMPDFS> {gmm.n_units}"
    for own in map(slice, gmm.offsets[:-1], gmm.offsets[1:]):
        yield f"<DiagGMM> <WEIGHTS> [ {spaced(gmm.weights[own])} ] <MEANS_INVVARS> ["
        yield from map(spaced, gmm.means[own] / gmm.variances[own])
        yield "] <INV_VARS> ["
        yield from map(spaced, 1 / gmm.variances[own])
        yield "] </DiagGMM>"


@click.command(help=__doc__)
@click.argument("paths", nargs=3, type=click.Path(exists=True, path_type=Path))
@click.argument("folder", type=click.Path(path_type=Path))
@click.option("--every", default=1, help="Take one utterance in so many.")
def main(paths: tuple[Path, Path, Path], folder: Path, every: int) -> None:
    model, graph = Model.load(paths[0]), Graph.load(paths[1])
    if not isinstance(model.scorer, Gmm):
        raise click.UsageError(f"{paths[0]} is not a GMM.")
    folder.mkdir(parents=True, exist_ok=True)
    triples, ids = transitions(graph)
    inputs = ids[graph.inputs[graph.rows]]
    fst = replace(graph.to_fst(graph.weights), inputs=inputs, output_symbols={})
    (folder / "HCLG.fst").write_bytes(fst_to_bytes(fst, "const"))  # as mkgraph.sh leaves it
    lines = model_lines(model.scorer, len(graph.phones), triples)
    (folder / "final.txt").write_text("\n".join(lines) + "\n")
    (folder / "words.txt").write_text("".join(f"{w} {n}\n" for n, w in enumerate(graph.words)))
    (folder / "acoustic-scale").write_text(str(graph.weights["am"]))
    utterances = find_utterances([paths[2]])
    features = Extractor(model.front_end, utterances, model.scorer.dims)
    matrices = (f"{one.id} ".encode() + matrix_bytes(features(one)) for one in utterances[::every])
    (folder / "feats.ark").write_bytes(b"".join(matrices))


if __name__ == "__main__":
    main()
