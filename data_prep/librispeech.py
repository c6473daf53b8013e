"""LibriSpeech: read English, as SUBSET/SPEAKER/CHAPTER folders."""

from pathlib import Path

from wfstfeat.data_prep.corpus import Split, find_audio
from wfstfeat.errors import WfstfeatError
from wfstfeat.formats.speech.data_dir import Utterance
from wfstfeat.formats.transcripts.tables import read_transcripts


def read_librispeech(root: Path) -> dict[str, Split]:
    """Return a split for each subset under `root`, or for `root` itself if it is a subset."""
    root = root.resolve()
    splits: dict[str, Split] = {}
    for listing in sorted([*root.glob("*/*/*/*.trans.txt"), *root.glob("*/*/*.trans.txt")]):
        chapter = listing.parent
        split = splits.setdefault(chapter.parents[1].name, Split())
        for key, words in read_transcripts(listing).items():
            split.add(Utterance(key, chapter.parent.name, key, find_audio(chapter / key)), words)
    if not splits:
        raise WfstfeatError(
            f"{root}: has no SUBSET/SPEAKER/CHAPTER/*.trans.txt; name the top folder of LibriSpeech"
        )
    return splits
