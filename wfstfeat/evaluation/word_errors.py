"""Counting the errors in aligned hypotheses."""

import logging
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from wfstfeat._ext.edits import Edit
from wfstfeat.arrays import Bools, Doubles, Ints, ints
from wfstfeat.evaluation.alignment import Step, align, align_in_turn
from wfstfeat.evaluation.comparison import Comparison, warn_of_styles
from wfstfeat.evaluation.markup import Rules, Token, Word
from wfstfeat.evaluation.pairing import Group, Reference
from wfstfeat.formats.language.scripts import has_unspaced
from wfstfeat.formats.transcripts.word_files import WordFile, read_word_file

log = logging.getLogger(__name__)

BLOCK_WORDS = 100


class ErrorCounts(NamedTuple):
    words: int = 0  # in the reference
    substitutions: int = 0
    deletions: int = 0
    insertions: int = 0
    utterances: int = 0
    wrong_utterances: int = 0

    @property
    def errors(self) -> int:
        return self.substitutions + self.deletions + self.insertions

    @property
    def percent(self) -> float:
        return 100 * self.errors / max(self.words, 1)

    def figures(self) -> dict[str, object]:
        return {"wer": self.percent, "errors": self.errors} | self._asdict()

    @classmethod
    def of(cls, steps: Sequence[Step]) -> "ErrorCounts":
        edits = [step.edit for step in steps]
        return cls(
            words=len(edits) - edits.count(Edit.INSERTION),
            substitutions=edits.count(Edit.SUBSTITUTION),
            deletions=edits.count(Edit.DELETION),
            insertions=edits.count(Edit.INSERTION),
            utterances=1,
            wrong_utterances=int(edits.count(Edit.CORRECT) < len(edits)),
        )

    @classmethod
    def total(cls, counts: Iterable["ErrorCounts"]) -> "ErrorCounts":
        return cls(*map(sum, zip(*counts, strict=True)))


class Blocks(NamedTuple):
    """The number of reference words, and of errors, in each block of speech."""

    words: Ints
    errors: Ints


def count_errors(
    reference: Iterable[str], hypothesis: Iterable[str], comparison: Comparison
) -> ErrorCounts:
    reference, hypothesis = list(reference), list(hypothesis)
    comparison = comparison.suited_to(reference, hypothesis)
    return ErrorCounts.of(align(map(Word, reference), map(Word, hypothesis), comparison, Rules()))


def _texts(sentences: Iterable[Iterable[Token]]) -> Iterator[str]:
    return (token.text for tokens in sentences for token in tokens if isinstance(token, Word))


class Scores:
    """One system's hypotheses, aligned. A reference without a hypothesis is wholly deleted."""

    def __init__(
        self,
        reference: Reference,
        path: Path,
        comparison: Comparison,
        words: WordFile | None = None,
    ) -> None:
        """If `words` are given, `path` is not read, and only names them in messages."""
        self.path = path
        words = read_word_file(path) if words is None else words
        self.passages, groups, self.missing, self.extra, self.timed = reference.pair(path, words)
        sides = ([passage.tokens for passage in self.passages], [one.tokens for one in groups])
        wanted, found = (list(_texts(side)) for side in sides)
        self.comparison = comparison = comparison.suited_to(wanted, found)
        if not comparison.normalizes:
            warn_of_styles({reference.path: Counter(wanted), path: Counter(found)}, comparison)
        if not comparison.by_characters and 2 * sum(map(has_unspaced, wanted)) > len(wanted):
            log.warning(
                f"{reference.path}: its script puts no spaces between words, so word errors depend "
                "on how each side is spaced; `score --cer` counts characters"
            )
        heard = {place for group in groups for place in group.passages}
        unheard = [Group([place], []) for place in range(len(self.passages)) if place not in heard]
        steps: dict[int, list[Step]] = {}
        for places, tokens in groups + unheard:
            turns = [self.passages[place].tokens for place in places]
            shares = align_in_turn(turns, tokens, comparison, reference.rules)
            steps.update(zip(places, shares, strict=True))
        self.alignments = [steps[place] for place in range(len(self.passages))]
        self.counts = [ErrorCounts.of(steps) for steps in self.alignments]
        self.total = ErrorCounts.total(self.counts)

    def _steps(self) -> Iterator[Step]:
        return (step for steps in self.alignments for step in steps)

    def by_speaker(self) -> dict[str, ErrorCounts]:
        groups = defaultdict(list)
        for passage, counts in zip(self.passages, self.counts, strict=True):
            groups[passage.speaker].append(counts)
        return {speaker: ErrorCounts.total(groups[speaker]) for speaker in sorted(groups)}

    def confusions(self, count: int) -> list[tuple[str, str, int]]:
        """The commonest errors, as the reference's word and the hypothesis's. Either may be ''."""
        errors = Counter(
            (wanted.text if wanted else "", found.text if found else "")
            for edit, wanted, found, _ in self._steps()
            if edit != Edit.CORRECT
        )
        ranked = sorted(errors.items(), key=lambda item: (-item[1], item[0]))
        return [(wanted, found, times) for (wanted, found), times in ranked[:count]]

    def errors(self) -> Counter[tuple[int, int, int, str]]:
        """Each error as its passage, its place there, its kind and the recognised word."""
        return Counter(
            (passage, place, edit, self.comparison.form(found.text) if found else "")
            for passage, steps in enumerate(self.alignments)
            for edit, _, found, place in steps
            if edit != Edit.CORRECT
        )

    def blocks(self) -> Blocks:
        """The units that the bootstrap resamples: utterances, with long ones cut into blocks."""
        words: list[int] = []
        errors: list[int] = []
        for passage, steps, counts in zip(self.passages, self.alignments, self.counts, strict=True):
            n_blocks, first = len(passage.tokens) // BLOCK_WORDS, len(words)
            if n_blocks < 2:
                words.append(counts.words)
                errors.append(counts.errors)
                continue
            words += [0] * n_blocks
            errors += [0] * n_blocks
            for step in steps:
                block = first + min(step.place // BLOCK_WORDS, n_blocks - 1)
                words[block] += step.edit != Edit.INSERTION
                errors[block] += step.edit != Edit.CORRECT
        return Blocks(ints(words), ints(errors))

    def confidences(self) -> tuple[Doubles, Bools]:
        """The confidence of each recognised word that has one, and whether the word is right."""
        words = ((step.hypothesis, step.edit) for step in self._steps() if step.hypothesis)
        rows = [(word.confidence, edit) for word, edit in words if word.confidence >= 0]
        confidences, edits = np.array(rows, float).reshape(-1, 2).T
        return confidences, edits == Edit.CORRECT
