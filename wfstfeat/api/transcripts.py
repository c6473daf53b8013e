"""References and hypotheses as callers give them, and pairing the utterances of several."""

import logging
import os
import reprlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from pathlib import Path
from typing import NamedTuple

from wfstfeat import grammars
from wfstfeat.api import checks
from wfstfeat.api.audio import UNNAMED
from wfstfeat.api.checks import File
from wfstfeat.api.combination import Combination, ids_of, tracks_of
from wfstfeat.api.results import Lattice, Result, Word, paths_of
from wfstfeat.api.sentences import as_sentence, is_file_name, is_ordered
from wfstfeat.errors import MissingFileError, WfstfeatError
from wfstfeat.evaluation.comparison import Comparison
from wfstfeat.formats.transcripts.ctm import Ctm, Track
from wfstfeat.formats.transcripts.hypotheses import TimedWord
from wfstfeat.formats.transcripts.plain_text import plain_lines
from wfstfeat.formats.transcripts.tables import Transcripts
from wfstfeat.formats.transcripts.word_files import WordFile

log = logging.getLogger(__name__)

Said = str | Sequence[str] | Result | Lattice  # one utterance
Words = File | Result | Lattice | Combination | Iterable[Said] | Mapping[str, Said]
WordMap = File | Mapping[str, str | None] | None


class Listing(NamedTuple):
    """What pairing needs to know about one argument's utterances."""

    name: Path  # for messages
    size: int
    ids: Sequence[str] | None  # None if the utterances have no distinct ids
    is_list: bool = False  # as opposed to a mapping or a file


def own_ids(ids: Sequence[str]) -> Sequence[str] | None:
    """The ids, if they tell the utterances apart. Audio in memory is always called `speech`."""
    return ids if len(set(ids)) == len(ids) and UNNAMED not in ids else None


def _pair_by_position(listings: Sequence[Listing]) -> bool:
    """Lists pair by position, unless all hold results with ids and some id is in all of them."""
    if not all(listing.is_list for listing in listings):
        return False
    return not set.intersection(*(set(listing.ids or ()) for listing in listings))


def paired_ids(listings: Sequence[Listing]) -> list[Sequence[str]]:
    """The id under which each utterance of each argument meets its partners.

    An argument without ids takes those of another, in order, so both must have the same length.
    """
    by_position = _pair_by_position(listings)
    leader = min(listings, key=lambda listing: (listing.ids is None, listing.is_list))
    shared = [str(index) for index in range(leader.size)] if leader.ids is None else leader.ids
    paired = []
    for listing in listings:
        if listing.ids is not None and not by_position:
            paired.append(listing.ids)
        elif listing.size == leader.size:
            paired.append(shared)
        else:
            raise WfstfeatError(
                f"{listing.name} and {leader.name} have {listing.size} and {leader.size} "
                "utterances, so they cannot be paired by position; give as many of each, or "
                "mappings from ids to utterances"
            )
    return paired


def as_id(key: object, name: str) -> str:
    if not isinstance(key, str | Integral):
        raise checks.misuse(f"a key of {name}", key, "an utterance's id")
    return as_sentence(str(key), name)


class Spoken(NamedTuple):
    """The words of one utterance. Text has no times, and so no track in a recording."""

    words: tuple[Word, ...]
    track: Track | None = None
    is_excerpt: bool = False  # whether it is one of the results of a `Stream`


def _spoken(value: object, name: str) -> Spoken:
    if isinstance(value, Lattice):
        value = value.best()
    if isinstance(value, Result):
        paths = paths_of(value.lattice)
        track = Track(paths.origin.recording, paths.origin.channel)
        is_timed = paths.schema.word_times != "none"
        return Spoken(value.words, track if is_timed else None, paths.is_excerpt)
    if isinstance(value, Combination) and len(value.utterances) == 1:
        value = value.text
    return Spoken(tuple(Word(word, 0, 0, None) for word in as_sentence(value, name).split()))


@dataclass(frozen=True)
class Held:
    """Utterances in memory."""

    listing: Listing
    utterances: list[Spoken]

    @property
    def is_timed(self) -> bool:
        return all(utterance.track for utterance in self.utterances)

    def joined_if_streamed(self) -> "Held":
        """Join the results of one `Stream`, because each system ends its results at other times."""
        first = self.utterances[0]
        is_one_stream = all(one.is_excerpt and one.track == first.track for one in self.utterances)
        if not (is_one_stream and self.listing.is_list and self.listing.ids):
            return self
        words = tuple(word for one in self.utterances for word in one.words)
        return Held(self.listing._replace(size=1, ids=None), [Spoken(words, first.track)])

    def transcripts(self, ids: Sequence[str]) -> Transcripts:
        texts = (" ".join(word.word for word in one.words) for one in self.utterances)
        return Transcripts(False, dict(zip(ids, enumerate(texts, 1), strict=True)))

    def as_file(self) -> WordFile:
        """As text with ids, or as lines without."""
        if self.listing.ids is not None:
            return self.transcripts(self.listing.ids)
        lines = self.transcripts([str(place) for place in range(self.listing.size)]).lines
        return plain_lines(self.listing.name, lines.values())

    def ctm(self, ids: Sequence[str], *, by_recording: bool) -> Ctm:
        """Each id is a track. With `by_recording`, results go to their own recordings instead."""
        is_timed = self.is_timed
        by_recording &= is_timed and ids == self.listing.ids
        tracks: dict[Track, list[Word]] = {}
        for key, (words, track, _) in zip(ids, self.utterances, strict=True):
            own = track if track and by_recording else Track(key, track.channel if track else "")
            tracks.setdefault(own, []).extend(words if is_timed else map(_untimed, words))
        return Ctm.of({track: _in_order(words) for track, words in tracks.items()})


def _untimed(word: Word) -> Word:
    return replace(word, start=0, end=0)


def _in_order(words: Iterable[Word]) -> list[TimedWord]:
    ordered = sorted(words, key=lambda word: word.start)
    return [TimedWord(word.word, word.start, word.end, (), word.confidence) for word in ordered]


def _held(value: object, name: str) -> Held:
    label = Path(name)
    if isinstance(value, Combination):
        ids: Sequence[str] | None = ids_of(value)
        utterances = list(map(Spoken, value.utterances.values(), tracks_of(value)))
    elif isinstance(value, Mapping):
        ids = [as_id(key, name) for key in value]
        utterances = [_spoken(item, f"{name}[{key!r}]") for key, item in value.items()]
    elif isinstance(value, Iterable) and is_ordered(value):
        items = list(value)
        if items and all(isinstance(item, str) and is_file_name(item) for item in items):
            raise WfstfeatError(
                f"{name}: lists files, such as {items[0]}; give one file, or if these are words, "
                "give each utterance as a list of words"
            )
        named = [item.id for item in items if isinstance(item, Result | Lattice)]
        ids = own_ids(named) if len(named) == len(items) else None
        utterances = [_spoken(item, f"{name}[{index}]") for index, item in enumerate(items)]
    else:
        raise checks.misuse(name, value, "a file, a sentence, a Result, or a list or mapping")
    if not utterances:
        raise WfstfeatError(f"{name}: is empty; give at least one utterance")
    return Held(Listing(label, len(utterances), ids, not isinstance(value, Mapping)), utterances)


def _could_be_sentence(text: str) -> bool:
    return not (is_file_name(text) or os.path.exists(text))  # noqa: PTH110


def as_sources(arguments: Mapping[str, object], *, of_one: bool = True) -> list[Path | Held]:
    """Turn each named argument into the path of a file, or into utterances in memory.

    Strings are sentences only if all the arguments hold one utterance each, and no string names a
    file or has the form of a file name. Otherwise all strings are files, which must exist.
    `of_one` is false if something besides the arguments is known to hold several utterances.
    """
    sources: dict[str, Path | Held] = {}
    strings = {name: value for name, value in arguments.items() if isinstance(value, str)}
    for name, value in arguments.items():
        if isinstance(value, os.PathLike):
            sources[name] = checks.path(value, name)
        elif name not in strings:
            sources[name] = _held([value] if isinstance(value, Result | Lattice) else value, name)
    of_one &= all(isinstance(one, Held) and one.listing.size == 1 for one in sources.values())
    if of_one and all(map(_could_be_sentence, strings.values())):
        sources |= {name: _held([[text]], name) for name, text in strings.items()}
        _warn_of_lone_word(strings, [one for one in sources.values() if isinstance(one, Held)])
    else:
        sources |= {name: _existing(text, name) for name, text in strings.items()}
    return [sources[name] for name in arguments]


def _existing(text: str, name: str) -> Path:
    path = checks.path(text, name)
    if text != "-" and not os.path.exists(text):  # noqa: PTH110
        raise MissingFileError(
            f"{name}: there is no file {reprlib.repr(text)}; correct the name, or if these are "
            "words, give each argument as a list of sentences"
        )
    return path


def _warn_of_lone_word(strings: Mapping[str, str], sources: Sequence[Held]) -> None:
    """A mistyped `text` is just like a word, so it is suspect if no other argument has it."""
    if any(len(text.split()) != 1 for text in strings.values()):
        return
    said = [{word.word.casefold() for word in one.utterances[0].words} for one in sources]
    for name, text in strings.items():
        if sum(text.strip().casefold() in words for words in said) == 1:
            log.warning(f"{name}: there is no file {text!r}, so it is taken as a word")
            return


def as_comparison(
    word_map: object, case_sensitive: object, normalize_text: object = False, cer: object = False
) -> Comparison:
    """From the arguments `map`, `case_sensitive`, `normalize_text` and `cer`."""
    flags = {
        "case_sensitive": checks.flag(case_sensitive, "case_sensitive"),
        "normalizes": checks.flag(normalize_text, "normalize_text"),
        "by_characters": checks.flag(cer, "cer"),
    }
    if not isinstance(word_map, Mapping):
        path = checks.optional_path(word_map, "map")
        return Comparison(path and grammars.resolve(path, ".map"), **flags)
    table = {}
    for word, replacement in word_map.items():
        text = "" if replacement is None else replacement
        if not isinstance(text, str) or len(text.split()) > 1:
            raise checks.misuse(f"map[{word!r}]", text, "one word, or None to leave it unscored")
        key = checks.instance(word, "a key of map", str, "a word")
        table[as_sentence(key, "map")] = as_sentence(text.strip(), "map")
    return Comparison(table, **flags)
