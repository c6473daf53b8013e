"""Writing recognised words in any format."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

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
_TIME_COLUMNS = {"ctm": 2, "stm": 3}


@contextmanager
def _by_recording(
    output: Path | None, output_format: str, n_recordings: int
) -> Iterator[Callable[[Hypothesis], None]]:
    """Hold the utterances back, and write a file for each recording.

    They wait in a temporary file, because a word with its phones takes about 1 kB of memory.
    """
    import pickle

    from wfstfeat.formats.storage.spool import Spool, Spooled, open_content
    from wfstfeat.formats.transcripts.subtitles import format_srt, format_vtt
    from wfstfeat.formats.transcripts.textgrid import format_textgrid

    whole = {"textgrid": format_textgrid, "srt": format_srt, "vtt": format_vtt}[output_format]
    check_room_for(n_recordings, output, _SUFFIXES[output_format])
    spool = Spool()
    recordings: dict[str, list[Spooled]] = defaultdict(list)
    yield lambda found: recordings[found.origin.recording].append(spool.add([pickle.dumps(found)]))
    contents = (
        (name, whole([pickle.load(open_content(one)) for one in held]).encode())
        for name, held in recordings.items()
    )
    write_each(output, _SUFFIXES[output_format], contents, max(n_recordings, len(recordings)))


def _sorted_by_time(texts: list[str], column: int) -> str:
    lines = "".join(texts).split("\n")[:-1]
    lines.sort(key=lambda line: float(line.split(" ", column + 1)[column]))
    return "".join(f"{line}\n" for line in lines)


@contextmanager
def _in_nist_order(file: BinaryIO, output_format: str) -> Iterator[Callable[[Hypothesis], None]]:
    """Hold the lines back, and sort them by recording, channel and time.

    NIST's tools silently miscount in any other order. An error does not lose the lines so far.
    """
    tracks: dict[tuple[str, str], list[str]] = defaultdict(list)

    def hold(found: Hypothesis) -> None:
        track = found.origin.recording, found.origin.channel
        tracks[track].append(LINE_FORMATS[output_format](found))

    try:
        yield hold
    finally:
        for track in sorted(tracks):
            file.write(_sorted_by_time(tracks.pop(track), _TIME_COLUMNS[output_format]).encode())


@contextmanager
def word_writer(
    output: Path | None, output_format: str, n_recordings: int | None = None, *, sorts: bool = True
) -> Iterator[Callable[[Hypothesis], None]]:
    """Yield a function that writes one utterance.

    If `n_recordings` is given, an unsuitable output path is reported before any work is done.
    Live speech has 0 recordings. It comes in order of time, so its lines never wait to be sorted.
    Nor do any if `sorts` is false.
    """
    if output_format in _SUFFIXES:
        with _by_recording(output, output_format, n_recordings or 0) as hold:
            yield hold
        return
    with open_output(output) as file:

        def write(found: Hypothesis) -> None:
            file.write(LINE_FORMATS[output_format](found).encode())
            if is_standard_output(output):
                if file.isatty():
                    erase_bar()
                file.flush()

        is_watched = n_recordings == 0 or (is_standard_output(output) and file.isatty())
        if sorts and output_format in _TIME_COLUMNS and not is_watched:
            with _in_nist_order(file, output_format) as hold:
                yield hold
        else:
            yield write


def write_words(output: Path | None, output_format: str, utterances: Iterable[Hypothesis]) -> None:
    with word_writer(output, output_format) as write:
        for found in utterances:
            write(found)
