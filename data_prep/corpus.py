"""The parts that all corpus readers have in common."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from wfstfeat.errors import WfstfeatError
from wfstfeat.formats.speech.data_dir import PHONE_MARKS, Utterance, write_data_dir
from wfstfeat.formats.speech.signatures import NATIVE_SUFFIXES
from wfstfeat.formats.speech.sound import AUDIO_SUFFIXES
from wfstfeat.formats.transcripts.ctm import TimeMark, write_time_marks
from wfstfeat.formats.transcripts.tables import write_table


@dataclass
class Split:
    utterances: list[Utterance] = field(default_factory=list)
    transcripts: dict[str, Sequence[str]] = field(default_factory=dict)
    phones: dict[str, list[TimeMark]] = field(default_factory=dict)  # if the corpus marks them
    # if the corpus needs a lexicon of its own
    lexicon: dict[str, str] = field(default_factory=dict)

    def add(self, utterance: Utterance, words: Sequence[str]) -> None:
        self.utterances.append(utterance)
        self.transcripts[utterance.id] = words

    def write(self, folder: Path) -> None:
        if self.phones:
            write_time_marks(folder / PHONE_MARKS, self.phones)
        if self.lexicon:
            write_table(folder / "lexicon.txt", self.lexicon)
        write_data_dir(folder, self.utterances, self.transcripts)


def find_audio(stem: Path) -> Path:
    """Find the audio file. Copies of a corpus differ in format, and in the suffix's case."""
    for suffix in (*AUDIO_SUFFIXES, *map(str.upper, AUDIO_SUFFIXES)):
        if (path := stem.with_name(stem.name + suffix)).is_file():
            return path
    raise WfstfeatError(f"{stem}: has no audio file (.wav, .flac, .sph…); copy the corpus again")


def native_first(path: Path) -> tuple[bool, Path]:
    """A sort key: of one recording's copies, those that need no ffmpeg come first."""
    return path.suffix.lower() not in NATIVE_SUFFIXES, path
