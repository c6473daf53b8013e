"""What a file leaves open, decided by the files that it is compared with.

Plain text may or may not have ids. Whisper's files do not say which recording they are of.
"""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path

from wfstfeat.formats.language.scripts import has_unspaced
from wfstfeat.formats.transcripts import plain_text
from wfstfeat.formats.transcripts.ctm import Track
from wfstfeat.formats.transcripts.plain_text import bare
from wfstfeat.formats.transcripts.segments import PLAIN, Segmented, recording_in
from wfstfeat.formats.transcripts.tables import Transcripts
from wfstfeat.formats.transcripts.word_files import WordFile, as_segmented


def _is_doubtful(file: WordFile) -> bool:
    return isinstance(file, Transcripts) and file.is_doubtful


def is_plain(file: WordFile) -> bool:
    return isinstance(file, Segmented) and file.format == PLAIN


def _names_and_openings(files: Sequence[WordFile]) -> tuple[set[str], set[str]]:
    """The ids that these files surely have, and the words with which utterances may begin."""
    names, openings = set(), set()
    for file in files:
        for segment in as_segmented(file).segments:
            if _is_doubtful(file):
                openings.add(bare(segment.id))
            elif not is_plain(file):
                names |= {segment.id.casefold(), segment.track.recording.casefold()}
            openings.add(bare(segment.text.partition(" ")[0]))
    return names, openings - {""}


def settled(files: Sequence[tuple[Path, WordFile]]) -> list[WordFile]:
    """Decide, for each doubtful text among these files, whether its first words are ids."""
    decided: list[WordFile] = []
    verdicts: dict[int, bool] = {}
    for index, (path, file) in enumerate(files):
        if not (isinstance(file, Transcripts) and file.is_doubtful):
            decided.append(file)
            continue
        others = {n: other for n, (_, other) in enumerate(files) if n != index}
        names, openings = _names_and_openings(list(others.values()))
        keys = set(map(bare, file.lines))
        peers = [
            (number, other)
            for number, other in others.items()
            if isinstance(other, Transcripts) and other.is_doubtful
            if not keys.isdisjoint(map(bare, other.lines)) or plain_text.are_parallel(file, other)
        ]
        if any(key.casefold() in names for key in file.lines):
            verdicts[index] = False
        elif peers and peers[0][0] in verdicts:
            verdicts[index] = verdicts[peers[0][0]]
        elif peers:
            verdicts[index] = plain_text.both_lack_ids(path, file, peers[0][1])
        elif not others:
            verdicts[index] = plain_text.lacks_ids_alone(path, file)
        else:
            is_unchecked = any(
                isinstance(o, Segmented) and o.is_named_after_file for o in others.values()
            )
            verdicts[index] = plain_text.lacks_ids(path, file, openings, is_unchecked)
        is_bare = verdicts[index]
        decided.append(
            plain_text.without_ids(path, file) if is_bare else file._replace(is_doubtful=False)
        )
    return decided


def line_by_line(texts: Sequence[Segmented]) -> list[Segmented] | None:
    """Texts without ids, with the same lines in each. None if their lines do not correspond.

    A blank line may be an utterance without words, or only a space between lines. Or the texts may
    be broken into lines at different places. The words show which: pairing lines that correspond
    costs hardly more edits than aligning the whole texts.
    """
    from rapidfuzz.distance import Levenshtein

    def units(text: str) -> list[str]:
        return list(text.replace(" ", "")) if has_unspaced(text) else list(map(bare, text.split()))

    def n_edits(tables: Sequence[dict[int, str]], keys: Collection[int]) -> int:
        first, *others = ([units(table.get(key, "")) for key in keys] for table in tables)
        pairs = (pair for other in others for pair in zip(first, other, strict=True))
        return sum(Levenshtein.distance(*pair, score_hint=64) for pair in pairs)

    ways = [[{int(one.id): one.text for one in text.segments} for text in texts]]
    if len({len(text.segments) for text in texts}) == 1:
        ways.append([dict(enumerate(table.values(), 1)) for table in ways[0]])
    cost, tables = min(((n_edits(way, set().union(*way)), way) for way in ways), key=lambda w: w[0])
    least = n_edits([{0: " ".join(table.values())} for table in tables], [0])
    are_as_long = len({max(table) for table in tables}) == 1
    if cost > (1.1 * least + 1 if are_as_long else least):
        return None
    keys = sorted(set().union(*tables))
    return [
        replace(text, segments=[line._replace(id=str(n), text=table.get(n, "")) for n in keys])
        for text, table in zip(texts, tables, strict=True)
        for line in text.segments[:1]
    ]


def _known_track(track: Track, names: dict[str, str], known: Collection[Track]) -> Track | None:
    """`talk.en` is of the recording `talk`, and `call-A` is channel A of `call`."""
    name = track.recording.casefold()
    if track.channel and (side_name := names.get(f"{name}-{track.channel.casefold()}")):
        return Track(side_name, "")
    while name not in names:
        side = re.fullmatch(r"(.+)[-_.]([ab12])", name)
        if side and not track.channel and side[1] in names:
            channels = ("a", "1") if side[2] in "a1" else ("b", "2")
            for own in known:
                if own.recording == names[side[1]] and own.channel.lower() in channels:
                    return own
        if not (name := name.rpartition(".")[0]):
            return None
    return track._replace(recording=names[name])


def known_names(
    tracks: Sequence[Track], known: Collection[Track], is_named_after_file: bool
) -> dict[Track, Track]:
    """For those of a file's tracks that `known` has under other names, those names.

    If each side has one recording, a name that was only the file's name does not matter.
    """
    exact = {track.recording for track in known}
    names = {form(name).casefold(): name for form in (recording_in, str) for name in sorted(exact)}
    strange = [track for track in tracks if track.recording not in exact]
    moves = {track: own for track in strange if (own := _known_track(track, names, known))}
    if not moves and is_named_after_file and len(exact) == 1:
        moves = {track: track._replace(recording=min(exact)) for track in strange}
    return moves if len({moves.get(track, track) for track in tracks}) == len(tracks) else {}
