from pathlib import Path

import click

from wfstfeat.cli import options


@click.command()
@click.argument("file", type=options.PATH)
@options.output_format("text")
@options.output
def convert(file: Path, output_format: str, output: Path | None) -> None:
    """Write words in another format, such as subtitles.

    FILE is text, trn, CTM, STM, a TextGrid or a folder of TextGrids. For lattices there is
    `wfstfeat lattice convert`.

    \b
    Example:
      wfstfeat convert talk.ctm --format srt -o talk.srt
    """
    from wfstfeat.formats.transcripts.word_files import utterances_in
    from wfstfeat.formats.transcripts.word_output import write_words

    write_words(output, output_format, utterances_in(file, output_format))
