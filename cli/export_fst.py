from pathlib import Path

import click

from wfstfeat.cli import options


@click.command("export-fst")
@click.argument("graph_path", metavar="GRAPH", type=options.PATH)
@options.weights
@options.output_file
def export_fst(graph_path: Path, weights: str | None, output: Path) -> None:
    """Write a graph as a binary OpenFst file.

    Input label k reads score column k-1. The words are its output symbol table, and an arc's
    weight is the weighted sum of its columns.

    \b
    Example:
      wfstfeat export-fst an4.graph -o HCLG.fst
    """
    from wfstfeat.formats.files import open_output
    from wfstfeat.formats.openfst import fst_to_bytes
    from wfstfeat.formats.weights import override_weights, parse_weights
    from wfstfeat.graph.graph import Graph

    graph = Graph.load(graph_path)
    fst = graph.to_fst(override_weights(graph.weights, parse_weights(weights)))
    with open_output(output) as file:
        file.write(fst_to_bytes(fst))
