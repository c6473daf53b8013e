from pathlib import Path

import click

from wfstfeat.cli import options


@click.command()
@click.argument("name", type=click.Choice(["an4", "librispeech", "timit"]))
@click.argument("corpus", type=options.PATH)
@click.option("-o", "--output", type=options.PATH, required=True, help="The folder to fill.")
def prepare(name: str, corpus: Path, output: Path) -> None:
    """Make data directories, such as train, dev and test, from a corpus's top folder.

    \b
    Example:
      wfstfeat prepare an4 corpora/an4 -o data
    """
    from wfstfeat.data_prep.an4 import read_an4
    from wfstfeat.data_prep.librispeech import read_librispeech
    from wfstfeat.data_prep.timit import read_timit

    read = {"an4": read_an4, "librispeech": read_librispeech, "timit": read_timit}[name]
    for part, split in read(corpus).items():
        split.write(output / part)
        click.echo(f"{output / part}: {len(split.utterances)} utterances", err=True)
