"""Speech with its text, in the layouts that `wfstfeat align` takes."""

from dataclasses import replace
from pathlib import Path

from wfstfeat.errors import WfstfeatError
from wfstfeat.formats.speech.data_dir import Utterance, is_data_dir, read_transcribed, some_readable
from wfstfeat.formats.speech.inputs import find_utterances
from wfstfeat.formats.storage.files import read_text
from wfstfeat.formats.transcripts.subtitles import text_of_cues
from wfstfeat.formats.transcripts.word_files import texts_by_id

_SUFFIXES = (".lab", ".txt", ".LAB", ".TXT")

Transcribed = tuple[list[Utterance], list[str]]


def read_running_text(path: Path) -> str:
    """Plain text, or the words of subtitles."""
    text = read_text(path)
    cues = text_of_cues(text) if "-->" in text else None
    return text if cues is None else cues


def text_beside(recording: Path) -> Path | None:
    candidates = (recording.with_suffix(suffix) for suffix in _SUFFIXES)
    return next((path for path in candidates if path.is_file()), None)


def _with_text_beside(utterance: Utterance) -> tuple[Utterance, str]:
    """A transcript that is missing or unreadable spoils only its own utterance."""
    if utterance.flaw:
        return utterance, ""
    try:
        if path := text_beside(utterance.path):
            return utterance, read_running_text(path)
        flaw = f"{utterance.path}: has no .lab or .txt file beside it; add one with what was said"
    except WfstfeatError as error:
        flaw = str(error)
    return replace(utterance, flaw=flaw), ""


def read_transcribed_folder(folder: Path) -> Transcribed:
    """A data directory, or recordings with a .lab or .txt file beside each.

    As for the Montreal Forced Aligner, the recordings in one subfolder are of one speaker.
    """
    if is_data_dir(folder):
        utterances, transcripts = read_transcribed(folder)
        return utterances, [" ".join(words) for words in transcripts]
    pairs = [_with_text_beside(utterance) for utterance in find_utterances([folder])]
    utterances = [
        one if one.path.parent == folder else replace(one, speaker=_speaker_of(one.path, folder))
        for one, _ in pairs
    ]
    return some_readable(utterances), [text for _, text in pairs]


def _speaker_of(recording: Path, folder: Path) -> str:
    return "_".join(recording.parent.relative_to(folder).as_posix().split())


def with_listed_texts(utterances: list[Utterance], table: Path) -> Transcribed:
    """`table` has a line of `id word word…` for each utterance, or is a spreadsheet or manifest."""
    transcripts = texts_by_id(table, is_reference=True)
    flaw = "{}: has no line for {}; write `id word word…` for each utterance"
    utterances = [
        one if one.id in transcripts else replace(one, flaw=flaw.format(table, one.id))
        for one in utterances
    ]
    return some_readable(utterances), [" ".join(transcripts.get(u.id, ())) for u in utterances]
