from pathlib import Path

import click

from wfstfeat.cli import options
from wfstfeat.cli.printing import print_figures

_TEXT_KINDS = "arpa feature-table fst jsgf lattices lexicon symbols text tokens transcripts weights"


@click.command()
@click.argument("file", type=options.PATH)
@click.option(
    "--kind",
    type=click.Choice(_TEXT_KINDS.split()),
    show_default="by its content and its name",
    help="What to read a text file as.",
)
@options.as_json
@options.allow_commands
@options.keep_going
def info(file: Path, kind: str | None, as_json: bool) -> None:
    """Describe any file that a command reads, or say what is wrong with it.

    \b
    Examples:
      wfstfeat info tri.model
      wfstfeat info words.txt --kind lexicon --encoding cp1252
    """
    from wfstfeat.summary import summarize

    print_figures(summarize(file, kind), as_json)
