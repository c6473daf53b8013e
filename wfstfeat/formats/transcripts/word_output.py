"""Writing recognised words in any format."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from wfstfeat.formats.storage.outputs import (
    check_room_for,
    is_standard_output,
    open_output,
    write_each,
)
from wfstfeat.formats.transcripts.hypotheses import LINE_FORMATS, Hypothesis
from wfstfeat.progress import erase_bar

UNTIMED_FORMATS = ("text", "trn")

_SUFFIXES = {"textgrid": ".TextGrid", "srt": ".srt", "vtt": ".vtt"}  # a file for each recording


def _write_recordings(
    output: Path | None, output_format: str, recordings: dict[str, list[Hypothesis]], count: int
) -> None:
    from wfstfeat.formats.transcripts.subtitles import format_srt, format_vtt
    from wfstfeat.formats.transcripts.textgrid import format_textgrid

    whole = {"textgrid": format_textgrid, "srt": format_srt, "vtt": format_vtt}[output_format]
    contents = ((name, whole(utterances).encode()) for name, utterances in recordings.items())
    write_each(output, _SUFFIXES[output_format], contents, count)


@contextmanager
def word_writer(
    output: Path | None, output_format: str, n_recordings: int = 0
) -> Iterator[Callable[[Hypothesis], None]]:
    """Yield a function that writes one utterance.

    If `n_recordings` is given, an unsuitable output path is reported before any work is done.
    """
    if output_format in _SUFFIXES:
        recordings: dict[str, list[Hypothesis]] = defaultdict(list)
        check_room_for(n_recordings, output, _SUFFIXES[output_format])
        yield lambda found: recordings[found.origin.recording].append(found)
        _write_recordings(output, output_format, recordings, max(n_recordings, len(recordings)))
        return
    with open_output(output) as file:

        def write(found: Hypothesis) -> None:
            file.write(LINE_FORMATS[output_format](found).encode())
            if is_standard_output(output):
                if file.isatty():
                    erase_bar()
                file.flush()

        yield write


def write_words(output: Path | None, output_format: str, utterances: Iterable[Hypothesis]) -> None:
    with word_writer(output, output_format) as write:
        for found in utterances:
            write(found)
