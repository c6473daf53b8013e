"""Finding a JSGF grammar's tags in a sentence that has been recognised.

The tags take no part in the search. Afterwards the sentence is parsed with the grammar's own
acceptor, in which a pair of brackets encloses each tagged item.
"""

import heapq
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from itertools import count
from typing import Self

import numpy as np

from wfstfeat.arrays import Floats, Ints, are_offsets, in_range, ints, offsets_of
from wfstfeat.formats.storage.container import Record, require, require_names
from wfstfeat.formats.toolkits.openfst import Fst
from wfstfeat.formats.transcripts.hypotheses import Tag, TimedWord

_START, _END = 0, 1

_Place = tuple[int, int]  # the number of words read, and a state


@dataclass(frozen=True, eq=False)
class Tagger:
    """An acceptor with epsilons, from state 0 to state 1. Its arcs are sorted by source.

    An arc with the bracket k opens `tags[k - 1]`, and one with -k closes it. A rule that calls
    itself last never returns to close its inner brackets, so each rule has a pair with no tag,
    which closes all that are open within it.
    """

    words: tuple[str, ...]
    tags: tuple[str | None, ...]
    offsets: Ints
    targets: Ints
    labels: Ints
    costs: Floats
    brackets: Ints

    @classmethod
    def of(cls, acceptor: Fst, brackets: Ints, tags: Sequence[str | None]) -> Self:
        order = np.argsort(acceptor.sources, kind="stable")
        offsets = offsets_of(np.bincount(acceptor.sources, minlength=acceptor.n_states))
        targets, labels = acceptor.targets[order], acceptor.inputs[order]
        words = tuple(acceptor.output_symbols.values())
        return cls(
            words, tuple(tags), offsets, targets, labels, acceptor.costs[order], brackets[order]
        )

    def to_record(self) -> Record:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @classmethod
    def from_record(cls, record: Record) -> Self:
        record = record | {"words": require_names(record["words"]), "tags": tuple(record["tags"])}
        self = cls(**record)
        n_states, n_tags = len(self.offsets) - 1, len(self.tags)
        require(
            all(tag is None or isinstance(tag, str) for tag in self.tags)
            and n_states > _END
            and are_offsets(self.offsets, n_states, len(self.targets))
            and self.targets.shape == self.labels.shape == self.costs.shape == self.brackets.shape
            and in_range(self.targets, 0, n_states)
            and in_range(self.brackets, -n_tags, n_tags + 1),
            "its grammar's tags are bad",
        )
        return self

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Tagger) and all(
            np.array_equal(value, getattr(other, name)) for name, value in self.to_record().items()
        )

    def __hash__(self) -> int:
        return hash((self.words, self.tags))

    @cached_property
    def _numbers(self) -> dict[str, int]:
        return {word: number for number, word in enumerate(self.words)}

    @cached_property
    def _next_words(self) -> Ints:
        """By arc: the word that must be read on it or next after it, or 0 if there is a choice.

        This spares the parser a visit to every name of a long list.
        """
        next_words = self.labels.copy()
        has_one_arc = np.diff(self.offsets) == 1
        has_one_arc[_END] = False
        waiting = np.flatnonzero((self.labels == 0) & has_one_arc[self.targets])
        while (found := next_words[self.offsets[self.targets[waiting]]]).any():
            next_words[waiting] = found
            waiting = waiting[found == 0]
        return ints(next_words)

    def _arcs_from(self, state: int, word: int) -> list[int]:
        first, end = self.offsets[state : state + 2].tolist()
        next_words = self._next_words[first:end]
        return list((first + np.flatnonzero((next_words == 0) | (next_words == word))).tolist())

    def _parse(self, sentence: Sequence[int]) -> list[tuple[int, int]]:
        """Return the likeliest parse's brackets, each with the number of words before it."""
        arrivals: dict[_Place, tuple[_Place, int]] = {}  # the place before, and the arc from it
        start, goal, turns = (0, _START), (len(sentence), _END), count(1)
        queue = [(0.0, 0, start, start, -1)]
        while queue and goal not in arrivals:
            cost, _, place, before, arc = heapq.heappop(queue)
            if place in arrivals:
                continue
            arrivals[place], (n_read, state) = (before, arc), place
            for arc in self._arcs_from(state, sentence[n_read] if n_read < len(sentence) else -1):
                after = (n_read + bool(self.labels[arc]), int(self.targets[arc]))
                entry = (cost + float(self.costs[arc]), next(turns), after, place, arc)
                heapq.heappush(queue, entry)
        brackets, place = [], goal
        while place in arrivals and place != start:
            place, arc = arrivals[place]
            if bracket := int(self.brackets[arc]):
                brackets.append((bracket, place[0]))
        return brackets[::-1]

    def _spans(self, sentence: Sequence[int]) -> Iterator[tuple[str, int, int]]:
        stack: list[tuple[int, int]] = []
        for bracket, n_read in self._parse(sentence):
            if bracket > 0:
                stack.append((bracket, n_read))
                continue
            opened = 0
            while stack and opened != -bracket:
                opened, first = stack.pop()
                if (tag := self.tags[opened - 1]) is not None:
                    yield tag, first, n_read

    def __call__(self, words: Sequence[TimedWord], start_seconds: float) -> tuple[Tag, ...]:
        """Return the tags in the order in which they end. A partial sentence has none."""
        tags = []
        for tag, first, end in self._spans([self._numbers.get(word.word, -1) for word in words]):
            end_time = words[end - 1].end if end else start_seconds
            start_time = words[first].start if end > first else end_time
            text = " ".join(word.word for word in words[first:end])
            tags.append(Tag(tag, text, start_time, end_time))
        return tuple(tags)
