"""Recognised words, and the formats that print them as lines."""

import json
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple


class TimedPhone(NamedTuple):
    phone: str
    start: float
    end: float


class TimedWord(NamedTuple):
    word: str
    start: float
    end: float
    phones: tuple[TimedPhone, ...]
    confidence: float | None = None

    def from_time(self, time: float) -> "TimedWord":
        """Return the word with all its times clamped to be no earlier than `time`."""
        phones = tuple(TimedPhone(p, max(a, time), max(b, time)) for p, a, b in self.phones)
        return self._replace(start=max(self.start, time), end=max(self.end, time), phones=phones)

    def shifted(self, seconds: float) -> "TimedWord":
        phones = tuple(TimedPhone(p, a + seconds, b + seconds) for p, a, b in self.phones)
        return self._replace(start=self.start + seconds, end=self.end + seconds, phones=phones)

    def fields(self) -> dict[str, object]:
        known = {} if self.confidence is None else {"confidence": round(self.confidence, 3)}
        phones = [phone._asdict() for phone in self.phones]
        return {"word": self.word, "start": self.start, "end": self.end, **known, "phones": phones}


class Mismatch(NamedTuple):
    """A place where a transcript and its speech differ. Times are in seconds.

    `untranscribed` is speech or other sound that the transcript lacks, `unspoken` is text that
    nobody says, and `different` is text in whose place something else is said.
    """

    kind: Literal["untranscribed", "unspoken", "different"]
    start: float
    end: float
    text: str


class Tag(NamedTuple):
    """A JSGF grammar's tag, with the words that it stands after. Times are in seconds."""

    tag: str
    text: str
    start: float
    end: float


class Origin(NamedTuple):
    """An utterance's id, and its place in a recording."""

    utterance: str = ""
    recording: str = ""
    start_seconds: float = 0.0
    channel: str = "1"
    speaker: str = ""  # empty if it is not known


@dataclass(frozen=True)
class Hypothesis:
    """A word sequence with its costs. Times are in seconds from the start of the recording."""

    origin: Origin
    end_seconds: float
    words: tuple[TimedWord, ...]
    costs: dict[str, float]  # unscaled, by column
    complete: bool  # false if the search reached no final state
    confidence: float | None = None  # of an alignment: how well the transcript fits, from 0 to 1
    mismatches: tuple[Mismatch, ...] = ()  # of an alignment
    tags: tuple[Tag, ...] | None = None  # None unless the grammar has tags

    @property
    def spoken_words(self) -> tuple[TimedWord, ...]:
        """The words without those that alignment did not find, which have no duration."""
        if not self.mismatches:
            return self.words
        return tuple(word for word in self.words if word.end > word.start)

    @property
    def text(self) -> str:
        return " ".join(word.word for word in self.words)

    @classmethod
    def joined(cls, pieces: Sequence["Hypothesis"]) -> "Hypothesis":
        if len(pieces) == 1:
            return pieces[0]
        tags = tuple(tag for piece in pieces for tag in piece.tags or ())
        return replace(
            pieces[0],
            end_seconds=pieces[-1].end_seconds,
            words=tuple(word for piece in pieces for word in piece.words),
            costs={name: sum(piece.costs[name] for piece in pieces) for name in pieces[0].costs},
            complete=all(piece.complete for piece in pieces),
            tags=None if pieces[0].tags is None else tags,
        )

    def with_confidences(self, confidences: Iterable[float]) -> "Hypothesis":
        pairs = zip(self.words, confidences, strict=True)
        return replace(self, words=tuple(word._replace(confidence=c) for word, c in pairs))

    def as_phones(self) -> "Hypothesis":
        phones = (TimedWord(*phone, (phone,)) for word in self.words for phone in word.phones)
        return replace(self, words=tuple(phones))


def _text(hypothesis: Hypothesis) -> str:
    return f"{hypothesis.origin.utterance} {hypothesis.text}".rstrip() + "\n"


def _trn(hypothesis: Hypothesis) -> str:
    return f"{hypothesis.text} ({hypothesis.origin.utterance})".lstrip() + "\n"


def ctm_line(
    recording: str, channel: str, word: str, start: float, end: float, confidence: float | None
) -> str:
    tail = "" if confidence is None else f" {confidence:.3f}"
    return f"{recording} {channel} {start:.3f} {end - start:.3f} {word}{tail}\n"


def _stm(hypothesis: Hypothesis) -> str:
    _, recording, start, channel, speaker = hypothesis.origin
    # Without a label field, a first word such as <unk> would be read as one.
    labels = "<o> " if hypothesis.text.startswith("<") else ""
    place = f"{recording} {channel} {speaker or recording} {start:.3f} {hypothesis.end_seconds:.3f}"
    return f"{place} {labels}{hypothesis.text}".rstrip() + "\n"


def _ctm(hypothesis: Hypothesis) -> str:
    origin = hypothesis.origin
    return "".join(
        ctm_line(origin.recording, origin.channel, word, start, end, confidence)
        for word, start, end, _, confidence in hypothesis.words
    )


def _json(hypothesis: Hypothesis) -> str:
    fields = {
        "id": hypothesis.origin.utterance,
        "recording": hypothesis.origin.recording,
        "text": hypothesis.text,
        "complete": hypothesis.complete,
        "costs": {name: round(cost, 4) for name, cost in hypothesis.costs.items()},
        "words": [word.fields() for word in hypothesis.words],
    }
    if hypothesis.origin.channel != "1":
        fields["channel"] = hypothesis.origin.channel
    if hypothesis.tags is not None:
        fields["tags"] = [tag._asdict() for tag in hypothesis.tags]
    if hypothesis.confidence is not None:
        fields["confidence"] = round(hypothesis.confidence, 3)
        fields["mismatches"] = [mismatch._asdict() for mismatch in hypothesis.mismatches]
    return json.dumps(fields, ensure_ascii=False) + "\n"


def confusion_line(utterance: str, places: list[list[TimedWord]], as_json: bool) -> str:
    """Format a confusion network, as JSON or like Kaldi's sausages.

    In each bin, the probability that the words leave over belongs to <eps>.
    """
    if as_json:
        fields = [[word.fields() for word in words] for words in places]
        return json.dumps({"id": utterance, "places": fields}, ensure_ascii=False) + "\n"
    parts = [utterance]
    for words in places:
        pairs = [(round(word.confidence or 0, 3), word.word) for word in words]
        pairs.append((round(1 - sum(posterior for posterior, _ in pairs), 3), "<eps>"))
        pairs.sort(key=lambda pair: -pair[0])
        parts += [
            "[",
            *(f"{word} {posterior:g}" for posterior, word in pairs if posterior > 0),
            "]",
        ]
    return " ".join(parts) + "\n"


LINE_FORMATS: dict[str, Callable[[Hypothesis], str]] = {
    "text": _text,
    "ctm": _ctm,
    "stm": _stm,
    "trn": _trn,
    "json": _json,
}
