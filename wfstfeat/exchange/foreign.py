"""The options for reading other tools' lattices."""

from pathlib import Path
from typing import NamedTuple


class Foreign(NamedTuple):
    """What other tools' files leave unsaid."""

    words: Path | None = None
    kaldi_model: Path | None = None
    kaldi_phones: Path | None = None
    slf_times: str | None = None
    frame_shift: float = 0.01
