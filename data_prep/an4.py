"""CMU's AN4: spelled letters, numbers and commands."""

from pathlib import Path

from wfstfeat.data_prep.corpus import Split, find_audio
from wfstfeat.errors import WfstfeatError
from wfstfeat.formats.speech.data_dir import Utterance
from wfstfeat.formats.storage.files import read_lines
from wfstfeat.formats.transcripts.tables import read_transcripts

# The corpus has no development set, so these training speakers are held out.
DEV_SPEAKERS = frozenset({"ffmm", "fmjd", "mblw", "mdmc", "mjbh", "mmaf", "mrab", "msmn"})


def read_an4(root: Path) -> dict[str, Split]:
    if not (root / "etc" / "an4_train.fileids").exists():
        raise WfstfeatError(f"{root}: has no etc/an4_train.fileids; name the top folder of AN4")
    splits = {name: Split() for name in ("train", "dev", "test")}
    for part in ("train", "test"):
        text_path = root / "etc" / f"an4_{part}.transcription"
        transcripts = read_transcripts(text_path)
        for _, line in read_lines(root / "etc" / f"an4_{part}.fileids"):
            stem = root / "wav" / line
            key, speaker = stem.name, stem.parent.name
            if key not in transcripts:
                raise WfstfeatError(f"{text_path}: has no line for {key}; copy the corpus again")
            split = splits["dev" if part == "train" and speaker in DEV_SPEAKERS else part]
            split.add(Utterance(key, speaker, key, find_audio(stem)), transcripts[key])
    return splits
