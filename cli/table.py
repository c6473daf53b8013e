from pathlib import Path

import click

from wfstfeat.cli import options


@click.command()
@click.argument("lexicon_path", metavar="LEXICON", type=options.PATH)
@click.option(
    "--values",
    type=click.Choice(["chart", "kirchhoff"]),
    default="chart",
    help="All the distinctions of the IPA chart, or the five coarser features of the kirchhoff "
    "table.",
)
@options.output
def table(lexicon_path: Path, values: str, output: Path | None) -> None:
    """Derive a feature table, for `train detectors`, from a lexicon in IPA.

    \b
    Example:
      wfstfeat table german.dic -o german.table
    """
    from wfstfeat.data_prep.ipa import derive_table
    from wfstfeat.formats.language.feature_table import write_feature_table
    from wfstfeat.formats.language.lexicon import read_lexicon

    write_feature_table(output, *derive_table(read_lexicon(lexicon_path), values == "kirchhoff"))
