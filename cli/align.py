import os
import re
from pathlib import Path
from typing import TYPE_CHECKING

import click

from wfstfeat.cli import options

if TYPE_CHECKING:
    from wfstfeat.formats.speech.transcribed import Transcribed


def _transcribed(data: Path, text: str | None) -> "Transcribed":
    from wfstfeat.api.aligner import text_file
    from wfstfeat.formats.speech import transcribed
    from wfstfeat.formats.speech.inputs import find_utterances, is_collection
    from wfstfeat.formats.storage.files import is_pipe

    if text is None and data.is_dir():
        return transcribed.read_transcribed_folder(data)
    has_ids = is_collection(data)  # It looks into a pipe, so it comes before the reading.
    utterances = find_utterances([data])
    if text is None:
        path = None if is_pipe(data) else transcribed.text_beside(data)
    elif len(utterances) > 1 and os.path.lexists(text):
        path = Path(text)  # Several utterances need a table, whatever its name.
    elif re.match(r"([a-z]+,)*ark[,:]\S", text):
        path = options.typed_path(text)
    else:
        path = text_file(text)
    if path and has_ids:
        return transcribed.with_listed_texts(utterances, path)
    if data.is_dir() or len(utterances) != 1:
        raise click.UsageError(
            f"For the utterances of {data}, --text must be a file of `id word word…`."
        )
    if path:
        return utterances, [transcribed.read_running_text(path)]
    if text is None:
        beside = "" if is_pipe(data) else f", or put it in {data.with_suffix('.txt')}"
        raise click.UsageError(f"Give what was said with --text{beside}.")
    return utterances, [text]


@click.command()
@options.data
@click.option(
    "--text",
    metavar="TEXT|FILE",
    type=options.SPEC,
    show_default="the .lab or .txt file beside the recording",
    help="What was said. For a folder or an archive, a file of `id word word…`.",
)
@options.model_or_network
@options.lexicon
@click.option(
    "--pronunciations",
    type=options.PATH,
    help="A list that adds to --lexicon and corrects it, or rules for the words that it lacks.",
)
@click.option(
    "--tokens",
    type=options.PATH,
    help="DATA is a CTC network's scores, whose columns this file names.",
)
@click.option("--blank", show_default="by its name", help="The blank's token, or its column.")
@options.frame_shift("0.02")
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
    pronunciations: Path | None,
    tokens: Path | None,
    blank: str | None,
    frame_shift: float | None,
    output_format: str,
    phones: bool,
    output: Path | None,
    jobs: int,
) -> None:
    """Find when each word and phone of a transcript was said.

    DATA is a recording, a folder of recordings with a .lab or .txt file beside each, a data
    directory with a `text` file, or matrices (.npy, .npz, .ark, .scp). Each word gets a confidence.
    Where the transcript and the speech differ, a warning says so and the rest stays in place.

    \b
    Examples:
      wfstfeat align speech.wav --text "what was said" --format textgrid
      wfstfeat align chapter.mp3 --text chapter.txt --format srt -o chapter.srt
      wfstfeat align --model tri.model --lexicon an4.dic data/test --format ctm
      wfstfeat align --tokens vocab.json logits.npz --text data/test/text
    """
    if output_format == "textgrid":
        options.refuse_given(["phones"], "is not needed, as a TextGrid has both")

    from wfstfeat.api.aligner import open_alignment
    from wfstfeat.api.system import Choices
    from wfstfeat.formats.speech.data_dir import count_recordings
    from wfstfeat.formats.transcripts.word_output import word_writer
    from wfstfeat.neural import is_pretrained
    from wfstfeat.progress import with_progress

    utterances, texts = _transcribed(data, text)
    choices = Choices(
        model=model_path if options.given("model_path") else None,
        lexicon=lexicon_path if options.given("lexicon_path") else None,
        pronunciations=pronunciations,
        tokens=tokens,
        blank=blank,
        frame_shift=frame_shift,
    )
    if is_pretrained(model_path):
        options.share_cores_with_network(jobs, len(utterances))
    system = open_alignment(choices)
    count = count_recordings(utterances)
    with word_writer(output, output_format, count) as write:
        for found, _ in with_progress(system.align_all(utterances, texts, jobs), len(utterances)):
            write(found.as_phones() if phones else found)
