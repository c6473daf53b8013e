from pathlib import Path

import click

from wfstfeat import WfstfeatError
from wfstfeat.cli import options


@click.command()
@options.data
@options.model
@options.lexicon
@options.output_format("ctm")
@options.phones
@options.output
@options.jobs
def align(
    data: Path,
    model_path: Path,
    lexicon_path: Path,
    output_format: str,
    phones: bool,
    output: Path | None,
    jobs: int,
) -> None:
    """Find when each word and phone of a transcript was said.

    DATA is a data directory with a `text` file.

    \b
    Example:
      wfstfeat align --model tri.model --lexicon an4.dic data/test --format ctm
    """
    from wfstfeat.decoding.alignment import align_all
    from wfstfeat.formats.data_dir import read_transcribed
    from wfstfeat.formats.files import open_output
    from wfstfeat.formats.hypotheses import FORMATS
    from wfstfeat.formats.lexicon import read_lexicon
    from wfstfeat.model import Model

    model, lexicon = Model.load(model_path), read_lexicon(lexicon_path)
    with open_output(output) as text:
        for lattice in align_all(model, lexicon, *read_transcribed(data), jobs):
            if not lattice.complete:
                raise WfstfeatError(
                    f"{data / 'text'}: {lattice.origin.utterance} has more words than fit in its "
                    "recording; correct it or leave it out"
                )
            best = lattice.best()
            text.write(FORMATS[output_format](best.as_phones() if phones else best).encode())
