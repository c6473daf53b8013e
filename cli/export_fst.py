from pathlib import Path

import click

from wfstfeat.cli import options


@click.command("export-fst")
@click.argument("graph_path", metavar="GRAPH", type=options.PATH)
@click.option(
    "--format",
    "output_format",
    type=click.Choice(["fst", "fst-const", "fst-text"]),
    default="fst",
    help="A vector FST, a const one, or text as fstprint writes it.",
)
@options.weights
@options.output_file
def export_fst(graph_path: Path, output_format: str, weights: str | None, output: Path) -> None:
    """Write a graph as an OpenFst file.

    Input label k reads score column k-1. The words are its output symbol table, and an arc's
    weight is the weighted sum of its columns.

    \b
    Example:
      wfstfeat export-fst an4.graph -o HCLG.fst
    """
    from wfstfeat.formats.storage.outputs import write_bytes
    from wfstfeat.formats.storage.weights import override_weights, parse_weights
    from wfstfeat.formats.toolkits.fst_files import format_fst
    from wfstfeat.graph.graph import Graph

    graph = Graph.load(graph_path)
    fst = graph.to_fst(override_weights(graph.weights, parse_weights(weights)))
    write_bytes(output, format_fst(fst, output_format))
