from pathlib import Path

import click

from wfstfeat.cli import options
from wfstfeat.cli.printing import print_figures


@click.command()
@click.argument("file", type=options.PATH)
@options.as_json
def info(file: Path, as_json: bool) -> None:
    """Describe a model, a graph, a lattice archive, a recording or a data directory.

    \b
    Example:
      wfstfeat info tri.model
    """
    from wfstfeat.summary import summarize

    print_figures(summarize(file), as_json)
