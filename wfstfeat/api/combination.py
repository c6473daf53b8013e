"""The result of combining several recognisers' outputs."""

from collections import Counter
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import pairwise

from wfstfeat.api import checks
from wfstfeat.api.checks import File
from wfstfeat.api.results import Word
from wfstfeat.formats.storage.outputs import write_text
from wfstfeat.formats.transcripts.ctm import Ctm, Track


class Combination:
    """The words that won the vote, and the `weights` that the systems had in it.

    If a system had no times, every time here is 0.

    >>> import wfstfeat
    >>> systems = [{"u1": "a cat", "u2": "sat"}, {"u1": "the cat", "u2": "sad"}]
    >>> wfstfeat.rover(systems, weights={"system2": 0.5}).texts
    {'u1': 'a cat', 'u2': 'sat'}
    """

    def __init__(
        self, ctm: Ctm, weights: dict[str, float], is_timed: bool, ids: Sequence[str] | None
    ) -> None:
        """`ids` gives the order of the utterances. Without it, they are numbered by position."""
        self.weights = weights
        self._ctm, self._is_timed, self._ids = ctm, is_timed, ids

    def __repr__(self) -> str:
        return (
            f"<Combination of {len(self._ctm.words)} words in {len(self._ctm.tracks)} utterances>"
        )

    @cached_property
    def _tracks(self) -> dict[str, tuple[Track, slice]]:
        """By id. The channels of a stereo recording get the ids `recording-1` and `recording-2`."""
        tracks = self._ctm.tracks
        ids = self._ids or map(str, range(len(tracks)))
        ranks = {key: rank for rank, key in enumerate(ids)}
        n_channels = Counter(track.recording for track in tracks)
        spans = zip(tracks, pairwise(self._ctm.offsets), strict=True)
        found = {}
        for track, rows in sorted(spans, key=lambda span: ranks.get(span[0].recording, len(ranks))):
            key = track.recording if n_channels[track.recording] == 1 else "-".join(track)
            found[key] = track, slice(*rows)
        return found

    @cached_property
    def utterances(self) -> dict[str, tuple[Word, ...]]:
        """The words of each utterance, by id."""
        scale = float(self._is_timed)
        return {
            key: tuple(
                Word(word.word, scale * word.start, scale * word.end, word.confidence)
                for word in self._ctm.timed_words(rows)
            )
            for key, (_, rows) in self._tracks.items()
        }

    @property
    def texts(self) -> dict[str, str]:
        """The text of each utterance, by id."""
        return {key: " ".join(w.word for w in words) for key, words in self.utterances.items()}

    @property
    def text(self) -> str:
        """The text, with one line for each utterance."""
        return "\n".join(self.texts.values())

    @property
    def words(self) -> tuple[Word, ...]:
        """The words of all the utterances, one utterance after another."""
        return tuple(word for words in self.utterances.values() for word in words)

    @checks.file_errors()
    def save(self, path: File) -> None:
        """Write what `wfstfeat rover` prints: a CTM, or text if a system had no times."""
        write_text(checks.path(path, "path"), "".join(lines_of(self)))


def lines_of(combination: Combination) -> Iterator[str]:
    return combination._ctm.lines() if combination._is_timed else combination._ctm.text_lines()


def tracks_of(combination: Combination) -> list[Track | None]:
    """The recording and channel of each utterance, or None for each if there are no times."""
    return [track if combination._is_timed else None for track, _ in combination._tracks.values()]


def ids_of(combination: Combination) -> list[str] | None:
    """The ids of the utterances, or None if they are only numbered by position."""
    return None if combination._ids is None else list(combination._tracks)
