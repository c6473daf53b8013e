from pathlib import Path

import click

from wfstfeat.cli import options


@click.command()
@options.data
@click.option("--text", help="What was said, if DATA is a recording.")
@options.model
@options.lexicon
@options.output_format("ctm")
@options.phones
@options.output
@options.jobs
@options.speech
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
    phones.

    \b
    Examples:
      wfstfeat align speech.wav --text "what was said" --format textgrid
      wfstfeat align --model tri.model --lexicon an4.dic data/test --format ctm
    """
    if data.exists() and data.is_dir() == (text is not None):
        raise click.UsageError("Give a recording with --text, or a data directory without.")
    if output_format == "textgrid":
        options.refuse_given(["phones"], "is not needed, as a TextGrid has both")

    from wfstfeat.decoding.alignment import align_all, load_for_alignment
    from wfstfeat.formats.speech.data_dir import read_transcribed
    from wfstfeat.formats.speech.inputs import recording_at
    from wfstfeat.formats.transcripts.word_output import word_writer
    from wfstfeat.progress import with_progress

    model, speller = load_for_alignment(model_path, lexicon_path)
    if text is None:
        utterances, transcripts = read_transcribed(data)
    else:
        utterances, transcripts = [recording_at(data)], [tuple(speller.lexicon.words_in(text))]

    count = len({utterance.recording for utterance in utterances})
    with word_writer(output, output_format, count) as write:
        lattices = align_all(model, speller, utterances, transcripts, jobs)
        for lattice in with_progress(lattices, len(utterances)):
            write(lattice.best().as_phones() if phones else lattice.best())
