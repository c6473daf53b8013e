from pathlib import Path

import click

from wfstfeat.cli import options


@click.command()
@click.argument("file", type=options.PATH)
@options.as_json
def info(file: Path, as_json: bool) -> None:
    """Describe a model, a graph, a lattice archive, a recording or a data directory.

    \b
    Example:
      wfstfeat info tri.model
    """
    import json

    from wfstfeat.formats.weights import format_weights
    from wfstfeat.summary import summarize

    summary = summarize(file)
    if as_json:
        click.echo(json.dumps(summary, ensure_ascii=False))
        return
    for name, value in summary.items():
        shown = format_weights(value) if isinstance(value, dict) else value
        click.echo(f"{name.replace('_', ' '):<22}{shown}")
