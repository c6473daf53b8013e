from collections.abc import Iterator
from pathlib import Path

import click

from wfstfeat import WfstfeatError
from wfstfeat.cli import options


@click.command()
@options.data
@click.option("--text", help="What was said, if DATA is a recording.")
@options.model
@options.lexicon
@options.output_format("ctm", "textgrid")
@options.phones
@options.output
@options.jobs
def align(
    data: Path,
    text: str | None,
    model_path: Path,
    lexicon_path: Path,
    output_format: str,
    phones: bool,
    output: Path | None,
    jobs: int,
) -> None:
    """Find when each word and phone of a transcript was said.

    DATA is a recording, or a data directory with a `text` file. TextGrids have tiers of words and
    phones; for several recordings, -o names a folder.

    \b
    Examples:
      wfstfeat align speech.wav --text "what was said" --format textgrid
      wfstfeat align --model tri.model --lexicon an4.dic data/test --format ctm
    """
    if data.exists() and data.is_dir() == (text is not None):
        raise click.UsageError("Give a recording with --text, or a data directory without.")
    if output_format == "textgrid":
        options.refuse_given(["phones"], "is not needed, as a TextGrid has both")

    from wfstfeat.decoding.alignment import align_all
    from wfstfeat.formats.data_dir import read_transcribed
    from wfstfeat.formats.files import open_output
    from wfstfeat.formats.hypotheses import FORMATS
    from wfstfeat.formats.inputs import recording_at
    from wfstfeat.formats.lexicon import read_lexicon
    from wfstfeat.formats.textgrid import Turn, write_textgrids
    from wfstfeat.model import Model

    model, lexicon = Model.load(model_path), read_lexicon(lexicon_path)
    if text is None:
        utterances, transcripts = read_transcribed(data)
    else:
        utterances, transcripts = [recording_at(data)], [tuple(lexicon.words_in(text))]

    def turns() -> Iterator[Turn]:
        lattices = align_all(model, lexicon, utterances, transcripts, jobs)
        for utterance, lattice in zip(utterances, lattices, strict=True):
            if not lattice.complete:
                raise WfstfeatError(
                    f"{data / 'text' if text is None else data}: {utterance.id} has more words "
                    "than fit in its recording; correct it or leave it out"
                )
            end = utterance.start_seconds + lattice.n_frames * model.frame_shift
            yield Turn(utterance.speaker, end, lattice.best())

    if output_format == "textgrid":
        write_textgrids(output, turns(), len({utterance.recording for utterance in utterances}))
        return
    with open_output(output) as file:
        for _, _, best in turns():
            file.write(FORMATS[output_format](best.as_phones() if phones else best).encode())
