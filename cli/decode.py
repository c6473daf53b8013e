from pathlib import Path

import click

from wfstfeat import builtin
from wfstfeat.cli import options


@click.command()
@options.inputs
@options.model
@click.option(
    "--graph",
    "graph_path",
    type=options.PATH,
    default=builtin.GRAPH,
    show_default="built in: letters, numbers, months and commands",
    help="A graph built for the model.",
)
@options.weights
@click.option(
    "--beam",
    type=options.Number(0, min_open=True),
    default=13.0,
    help="Drop paths this far behind the best, in weighted cost. Larger is slower and safer.",
)
@click.option(
    "--max-active",
    type=click.IntRange(1),
    default=7000,
    help="Keep about this many states a frame at most. Larger is slower and safer.",
)
@click.option(
    "--lattice-beam",
    type=options.Number(0),
    default=6.0,
    help="Keep word sequences this close to the best. Larger gives denser lattices, and 0 no "
    "confidences.",
)
@options.results
@options.jobs
def decode(
    inputs: tuple[Path, ...],
    model_path: Path,
    graph_path: Path,
    weights: str | None,
    beam: float,
    max_active: int,
    lattice_beam: float,
    lattices: Path | None,
    output_format: str,
    phones: bool,
    mbr: bool,
    calibration_path: Path | None,
    output: Path | None,
    jobs: int,
) -> None:
    """Recognise speech.

    INPUTS are audio files, folders of them, data directories, or Kaldi features (.ark, .scp).

    \b
    Example:
      wfstfeat decode --model tri.model --graph an4.graph data/test -o test.txt
    """
    from wfstfeat.decoding.decoder import SearchOptions
    from wfstfeat.decoding.recognizer import Recognizer
    from wfstfeat.formats.inputs import find_utterances
    from wfstfeat.formats.weights import parse_weights
    from wfstfeat.graph.graph import Graph
    from wfstfeat.lattice.results import Printer, write_results
    from wfstfeat.model import Model

    printer = Printer.of(output_format, phones, mbr, calibration_path)
    if not lattice_beam:
        options.refuse_given(["mbr", "calibration_path"], "needs a --lattice-beam above 0")
        printer = printer._replace(calibration=None)
    search = SearchOptions(
        beam, max_active, lattice_beam=lattice_beam if lattices or printer.needs_rivals else 0
    )
    model, graph = Model.load(model_path), Graph.load(graph_path)
    recognizer = Recognizer(model, graph, parse_weights(weights), search)
    results = recognizer.decode_all(find_utterances(inputs), jobs)
    write_results(results, recognizer.schema, printer, output, lattices)
