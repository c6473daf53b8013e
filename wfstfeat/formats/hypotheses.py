"""Recognised words, and the formats that they are printed in."""

import json
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple


class TimedPhone(NamedTuple):
    phone: str
    start: float
    end: float


class TimedWord(NamedTuple):
    word: str
    start: float
    end: float
    phones: tuple[TimedPhone, ...]


@dataclass(frozen=True)
class Hypothesis:
    """Times are seconds on the recording's clock."""

    utterance: str
    recording: str
    words: tuple[TimedWord, ...]
    costs: dict[str, float]  # unscaled, by column
    complete: bool  # false if the search reached no final state

    @property
    def text(self) -> str:
        return " ".join(word.word for word in self.words)

    def as_phones(self) -> "Hypothesis":
        phones = (TimedWord(*phone, (phone,)) for word in self.words for phone in word.phones)
        return replace(self, words=tuple(phones))


def _text(hypothesis: Hypothesis) -> str:
    return f"{hypothesis.utterance} {hypothesis.text}".rstrip() + "\n"


def _trn(hypothesis: Hypothesis) -> str:
    return f"{hypothesis.text} ({hypothesis.utterance})".lstrip() + "\n"


def _ctm(hypothesis: Hypothesis) -> str:
    return "".join(
        f"{hypothesis.recording} 1 {start:.3f} {end - start:.3f} {word}\n"
        for word, start, end, _ in hypothesis.words
    )


def _json(hypothesis: Hypothesis) -> str:
    fields = {
        "id": hypothesis.utterance,
        "recording": hypothesis.recording,
        "text": hypothesis.text,
        "complete": hypothesis.complete,
        "costs": {name: round(cost, 4) for name, cost in hypothesis.costs.items()},
        "words": [
            word._asdict() | {"phones": [phone._asdict() for phone in word.phones]}
            for word in hypothesis.words
        ],
    }
    return json.dumps(fields, ensure_ascii=False) + "\n"


FORMATS: dict[str, Callable[[Hypothesis], str]] = {
    "text": _text,
    "ctm": _ctm,
    "trn": _trn,
    "json": _json,
}
