from pathlib import Path

import click

from wfstfeat.cli import options


@click.command()
@click.argument("file", type=options.PATH)
@options.output_format("text")
@options.output
def convert(file: Path, output_format: str, output: Path | None) -> None:
    """Write words in another format, such as subtitles.

    FILE is text, trn, CTM, STM, a TextGrid, subtitles, a spreadsheet, the JSON of Whisper or Amazon
    Transcribe, a manifest of NeMo or lhotse, or a folder with a file for each recording. For
    lattices there is `wfstfeat lattice convert`.

    \b
    Examples:
      wfstfeat convert talk.ctm --format srt -o talk.srt
      wfstfeat convert whisper/ --format ctm -o whisper.ctm
    """
    from wfstfeat.formats.transcripts.conversion import utterances_in
    from wfstfeat.formats.transcripts.word_output import write_words

    write_words(output, output_format, utterances_in(file, output_format))
