import logging
from pathlib import Path

import click

from wfstfeat.cli import options

log = logging.getLogger(__name__)


@click.command()
@click.argument("name", type=click.Choice(["an4", "fsdd", "librispeech", "list", "timit"]))
@click.argument("corpus", type=options.PATH)
@options.output_folder
def prepare(name: str, corpus: Path, output: Path) -> None:
    """Make data directories, such as train, dev and test, from a corpus's top folder.

    `list` is for any speech: lines of `id|text` or `id|speaker|text`, beside a folder of audio.

    \b
    Examples:
      wfstfeat prepare an4 corpora/an4 -o data
      wfstfeat prepare list voice/metadata.csv -o data
    """
    from wfstfeat.data_prep.an4 import read_an4
    from wfstfeat.data_prep.fsdd import read_fsdd
    from wfstfeat.data_prep.librispeech import read_librispeech
    from wfstfeat.data_prep.listing import read_listing
    from wfstfeat.data_prep.timit import read_timit

    read = {
        "an4": read_an4,
        "fsdd": read_fsdd,
        "librispeech": read_librispeech,
        "list": read_listing,
        "timit": read_timit,
    }[name]
    for part, split in read(corpus).items():
        split.write(output / part)
        n_speakers = len({utterance.speaker for utterance in split.utterances})
        example = " ".join(split.transcripts[split.utterances[0].id][:8])
        log.info(
            f"{output / part}: {len(split.utterances)} utterances of {n_speakers} speaker(s), "
            f"such as `{example}`"
        )
