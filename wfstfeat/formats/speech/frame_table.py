"""Matrices of frames as tab-separated text, for spreadsheets and data frames."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from wfstfeat.arrays import Floats
from wfstfeat.formats.speech.data_dir import Utterance
from wfstfeat.formats.storage.outputs import open_output


def _cell(text: str) -> str:
    """A spreadsheet would run a cell that begins like a formula; an apostrophe keeps it text."""
    text = f"'{text}" if text.startswith(("=", "+", "-", "@")) else text
    return '"' + text.replace('"', '""') + '"' if '"' in text or "\t" in text else text


def write_frame_table(
    path: Path | None,
    columns: Sequence[str],
    entries: Iterable[tuple[Utterance, Floats]],
    frame_shift: float,
) -> None:
    numbers = "\t%.3f" + "\t%.4f" * len(columns) + "\n"
    with open_output(path) as file:
        file.write(("\t".join(["id", "seconds", *map(_cell, columns)]) + "\n").encode())
        for utterance, matrix in entries:
            key, start = _cell(utterance.id), utterance.start_seconds
            rows = enumerate(matrix.tolist())
            lines = (key + numbers % (start + t * frame_shift, *row) for t, row in rows)
            file.write("".join(lines).encode())
