"""What the corpus readers share."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from wfstfeat.errors import WfstfeatError
from wfstfeat.formats.audio import AUDIO_SUFFIXES
from wfstfeat.formats.data_dir import Utterance, write_data_dir


@dataclass
class Split:
    utterances: list[Utterance] = field(default_factory=list)
    transcripts: dict[str, Sequence[str]] = field(default_factory=dict)

    def add(self, utterance: Utterance, words: Sequence[str]) -> None:
        self.utterances.append(utterance)
        self.transcripts[utterance.id] = words

    def write(self, folder: Path) -> None:
        write_data_dir(folder, self.utterances, self.transcripts)


def find_audio(stem: Path) -> Path:
    """Copies of a corpus differ in their audio format, and in the case of its suffix."""
    for suffix in (*AUDIO_SUFFIXES, *map(str.upper, AUDIO_SUFFIXES)):
        if (path := stem.with_name(stem.name + suffix)).is_file():
            return path
    raise WfstfeatError(f"{stem}: has no audio file (.wav, .flac, .sph…); copy the corpus again")
