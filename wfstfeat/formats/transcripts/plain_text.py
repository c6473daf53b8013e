"""Lines of words without ids, and telling them from Kaldi's `id word word…`."""

import logging
import math
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path

from wfstfeat.formats.language.scripts import has_unspaced
from wfstfeat.formats.transcripts.segments import PLAIN, Segment, Segmented, track_of_file
from wfstfeat.formats.transcripts.tables import Transcripts

log = logging.getLogger(__name__)

_ID = re.compile(r"(?=.*(\d|_|\w[./\\]\w))\S*[\w:]|[b-hj-z]", re.IGNORECASE)
# Nobody calls an utterance by one of the words that often begin an English sentence.
_OPENERS = frozenset(
    """about after all also an and are as at because before but by can could did do does don't for
    from good had has have he he's hello her here hey hi his how i i'd i'll i'm i've if in is it
    it's its just let let's many may my not now of oh okay on or our please she she's should so some
    thank thanks that that's the their then there there's these they they're this those to today
    was we we're we've well were what what's when where which while who why will with would yeah
    you you're your""".split()  # noqa: SIM905
)


def bare(word: str) -> str:
    return re.sub(r"^\W+|\W+$", "", word).casefold().replace("\u2019", "'")


def _is_id(key: str, rest: str, is_among_many: bool) -> bool:
    """A string of digits may be all that was said, and a word or two may have hyphens by chance."""
    if (has_unspaced(key) and not rest) or (
        len(key) == 1 and f"{key}{rest}".replace(" ", "").isdecimal()
    ):
        return False
    return bool(_ID.fullmatch(key)) or (is_among_many and "-" in key[1:-1])


def clearly_has_ids(lines: Sequence[str]) -> bool:
    """Whether most lines begin with something like `u1`, or with a word that is set apart."""
    rows = [[*line.split(None, 1), ""][:2] for line in lines]
    n_ids = sum(_is_id(key, rest, len(rows) > 2) for key, rest in rows)
    spoken = [(line, key, rest) for line, (key, rest) in zip(lines, rows, strict=True) if rest]
    are_set_apart = all(
        (line[len(key)] == "\t" and "\t" not in rest) or (rest.isupper() and not key.isupper())
        for line, key, rest in spoken
    )
    return 2 * n_ids >= len(rows) or (bool(spoken) and are_set_apart)


def plain_lines(path: Path, lines: Iterable[tuple[int, str]]) -> Segmented:
    """The lines, with their numbers as their ids."""
    track = track_of_file(path)
    segments = [Segment(track, 0, math.inf, " ".join(s.split()), id=str(n)) for n, s in lines]
    return Segmented(PLAIN, segments or [Segment(track, 0, math.inf, "", id="1")], True, True)


def without_ids(path: Path, text: Transcripts) -> Segmented:
    return plain_lines(path, ((n, f"{key} {rest}") for key, (n, rest) in text.lines.items()))


def _is_capitalized(key: str, rest: str) -> bool:
    return key.istitle() and len(key) > 1 and rest[:1].islower()


def _is_plainly_word(key: str, rest: str) -> bool:
    """A capital alone says little, and a recording may be named after its first word."""
    is_opener = bare(key) in _OPENERS and bare(key) != bare(rest.partition(" ")[0])
    is_sentence = _is_capitalized(key, rest) and rest[-1] in ".!?"
    return is_opener or is_sentence or key[-1] in ",.!?" or has_unspaced(key)


def _plainly_begins_with_words(text: Transcripts) -> bool:
    n_words = sum(_is_plainly_word(key, rest) for key, (_, rest) in text.lines.items())
    return 2 * n_words >= len(text.lines)


def _likely_begins_with_words(text: Transcripts) -> bool:
    """Weak signs count too: a capital, or being a word of another line.

    They serve where the first words would match nothing as ids.
    """
    rests = [{*map(bare, rest.split())} for _, rest in text.lines.values()]
    n_lines = Counter(word for rest in rests for word in rest)
    n_words = sum(
        _is_plainly_word(key, said)
        or n_lines[bare(key)] > (bare(key) in rest)
        or (len(rests) > 1 and _is_capitalized(key, said))
        for (key, (_, said)), rest in zip(text.lines.items(), rests, strict=True)
    )
    return 2 * n_words >= len(rests)


def _begins_like(text: Transcripts, openings: set[str]) -> bool | None:
    """Whether the other file's lines begin with our first words, or with our second."""
    firsts = sum(bare(key) in openings for key in text.lines)
    seconds = sum(bare(rest.partition(" ")[0]) in openings for _, rest in text.lines.values())
    return None if firsts == seconds else firsts > seconds


def are_parallel(text: Transcripts, other: Transcripts) -> bool:
    """Whether the two have as many lines, and neither has just an id more than the other."""
    openings = ({*map(bare, one.lines)} for one in (other, text))
    verdicts = map(_begins_like, (text, other), openings)
    return len(text.lines) == len(other.lines) and False not in verdicts


def _doubt(path: Path, text: Transcripts) -> str:
    return f"{path}: each line's first word, such as {next(iter(text.lines))!r}, is taken as its id"


def _warn_of_doubt(path: Path, text: Transcripts) -> None:
    log.warning(f"{_doubt(path, text)}; if the lines have no ids, give `score --no-ids`")


def both_lack_ids(path: Path, text: Transcripts, other: Transcripts) -> bool:
    """Decide for two doubtful files of like form. `path` is the first one's."""
    ours, theirs = ([bare(key) for key in one.lines] for one in (text, other))
    if ours != theirs and set(ours) == set(theirs):
        return False
    has_one_word_a_line = not any(rest for one in (text, other) for _, rest in one.lines.values())
    would_match = text.lines.keys() <= other.lines.keys() or other.lines.keys() <= text.lines.keys()
    begins_with_words = _plainly_begins_with_words if would_match else _likely_begins_with_words
    if begins_with_words(text) or begins_with_words(other) or has_one_word_a_line:
        return True
    if would_match or set(ours) == set(theirs):
        _warn_of_doubt(path, text)
        return False
    n_in_place = sum(a == b for a, b in zip(ours, theirs, strict=False))
    return len(ours) == len(theirs) and n_in_place == len(set(ours) & set(theirs))


def lacks_ids(path: Path, text: Transcripts, openings: set[str], is_unchecked: bool) -> bool:
    """Decide for a doubtful file whose first words are no other file's ids.

    `openings` has the words with which the other file's utterances begin. `is_unchecked` says that
    the other file names no recording, so that wrong ids would not be noticed.
    """
    if (verdict := _begins_like(text, openings)) is not None:
        return verdict
    if _likely_begins_with_words(text):
        return True
    if is_unchecked:
        _warn_of_doubt(path, text)
    return False


def lacks_ids_alone(path: Path, text: Transcripts) -> bool:
    """Decide for a doubtful file that is compared with no other."""
    if _plainly_begins_with_words(text):
        return True
    if _likely_begins_with_words(text):
        log.warning(_doubt(path, text))
    return False
