"""The options for reading other tools' lattices."""

from pathlib import Path
from typing import NamedTuple


class Foreign(NamedTuple):
    """The symbol tables, model and timing that other tools do not store with their lattices."""

    words: Path | None = None
    kaldi_model: Path | None = None
    kaldi_phones: Path | None = None
    slf_times: str | None = None
    frame_shift: float = 0.01
