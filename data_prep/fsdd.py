"""The Free Spoken Digit Dataset: recordings/DIGIT_SPEAKER_TAKE.wav."""

import re
from pathlib import Path

from wfstfeat.data_prep.corpus import Split, native_first
from wfstfeat.errors import WfstfeatError
from wfstfeat.formats.speech.data_dir import Utterance
from wfstfeat.formats.speech.sound import AUDIO_SUFFIXES

_WORDS = ("ZERO", "ONE", "TWO", "THREE", "FOUR", "FIVE", "SIX", "SEVEN", "EIGHT", "NINE")
_NAME = re.compile(r"(\d)_(\S+)_(\d+)", re.ASCII)


def read_fsdd(root: Path) -> dict[str, Split]:
    """Takes 0 to 4 are the corpus's own test set, and 5 to 9 are held out as dev."""
    folder = root / "recordings" if (root / "recordings").is_dir() else root
    found = {
        (match[2], int(match[1]), int(match[3])): path
        for path in sorted(folder.glob("*"), key=native_first, reverse=True)
        if path.suffix.lower() in AUDIO_SUFFIXES and (match := _NAME.fullmatch(path.stem))
    }
    if not found:
        raise WfstfeatError(f"{root}: has no recordings/0_name_0.wav; name the top folder of FSDD")
    splits: dict[str, Split] = {}
    for (speaker, digit, take), path in sorted(found.items()):
        split = splits.setdefault("test" if take < 5 else "dev" if take < 10 else "train", Split())
        split.add(Utterance(path.stem, speaker, path.stem, path), [_WORDS[digit]])
    return splits
