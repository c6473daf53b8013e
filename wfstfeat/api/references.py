"""References, and the lists of utterances that files hold, for pairing with lists in memory."""

from pathlib import Path

from wfstfeat.api.transcripts import Held, Listing
from wfstfeat.errors import WfstfeatError
from wfstfeat.evaluation.pairing import Reference
from wfstfeat.formats.transcripts.ctm import Ctm
from wfstfeat.formats.transcripts.tables import Transcripts
from wfstfeat.formats.transcripts.word_files import WordFile


def listing_of_file(path: Path, file: WordFile) -> Listing:
    """A file with times counts each of its recordings as an utterance."""
    if isinstance(file, Transcripts):
        return Listing(path, len(file.lines), list(file.lines))
    tracks = file.tracks if isinstance(file, Ctm) else [turn.track for turn in file]
    ids = list(dict.fromkeys(track.recording for track in tracks))
    return Listing(path, len(ids), ids)


def listing_of_reference(reference: Reference) -> Listing:
    ids = [passage.id for passage in reference.passages if not passage.is_ignored]
    return Listing(reference.path, len(ids), ids)


def with_words(reference: Held) -> Held:
    """The same reference, unless it has no words and so no error rate."""
    if not any(utterance.words for utterance in reference.utterances):
        raise WfstfeatError(f"{reference.listing.name}: has no words; give what was said")
    return reference
