"""References, and the lists of utterances that files hold, for pairing with lists in memory."""

from pathlib import Path

from wfstfeat.api.transcripts import Held, Listing
from wfstfeat.errors import WfstfeatError
from wfstfeat.evaluation.pairing import Reference
from wfstfeat.formats.transcripts.segments import Segmented
from wfstfeat.formats.transcripts.word_files import WordFile, tracks_in


def listing_of_file(path: Path, file: WordFile) -> Listing:
    """A file without ids counts each of its recordings as an utterance."""
    if isinstance(file, Segmented) and file.has_ids:
        ids = [segment.id for segment in file.segments]
    else:
        ids = list(dict.fromkeys(track.recording for track in tracks_in(file)))
    return Listing(path, len(ids), ids)


def listing_of_reference(reference: Reference) -> Listing:
    if reference.has_loose_times:
        return listing_of_file(reference.path, reference.file)
    ids = [passage.id for passage in reference.passages if not passage.is_ignored]
    return Listing(reference.path, len(ids), ids)


def with_words(reference: Held) -> Held:
    """The same reference, unless it has no words and so no error rate."""
    if not any(utterance.words for utterance in reference.utterances):
        raise WfstfeatError(f"{reference.listing.name}: has no words; give what was said")
    return reference
