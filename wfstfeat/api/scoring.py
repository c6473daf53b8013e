"""Counting word errors."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

from wfstfeat.api import checks
from wfstfeat.api.references import listing_of_file, listing_of_reference
from wfstfeat.api.transcripts import Held, WordMap, Words, as_comparison, as_sources, paired_ids
from wfstfeat.evaluation.comparison import Comparison
from wfstfeat.evaluation.figures import describe
from wfstfeat.evaluation.pairing import Reference
from wfstfeat.evaluation.word_errors import Scores
from wfstfeat.formats.transcripts.matching import is_plain, settled
from wfstfeat.formats.transcripts.word_files import WordFile, read_word_file

_ALL_CONFUSIONS = 2**62


@dataclass(frozen=True)
class Score:
    """Word errors, with the names and meanings that `wfstfeat score --json` gives them.

    >>> import wfstfeat
    >>> found = wfstfeat.score("the cat sat down", "the hat sat")
    >>> found.wer, found.substitutions, found.deletions, found.alignments[0]["edits"]
    (50.0, 1, 1, 'CSCD')
    """

    wer: float  # in percent. It is NaN if the reference has no words
    errors: int
    words: int  # in the reference
    substitutions: int
    deletions: int
    insertions: int
    utterances: int
    wrong_utterances: int
    interval: tuple[float, float] | None = field(repr=False)  # of the WER, at 95%
    missing: list[str] = field(repr=False)  # the ids that only the reference has
    extra: list[str] = field(repr=False)  # the ids that only the hypothesis has
    speakers: dict[str, dict[str, float]] = field(repr=False)
    confusions: list[dict[str, Any]] = field(repr=False)  # the commonest first
    alignments: list[dict[str, Any]] = field(repr=False)
    unit: str = field(default="word", repr=False)  # or "character": what the figures count


def _aligned(reference: Reference, hypothesis: Held, comparison: Comparison) -> Scores:
    """Align utterances in memory with a reference that was read from a file."""
    name = hypothesis.listing.name
    reference, _ = reference.settled_with(name, hypothesis.as_file())
    if is_plain(reference.file):
        return Scores(reference, name, comparison, hypothesis.as_file())
    wanted, ids = paired_ids([listing_of_reference(reference), hypothesis.listing])
    words: WordFile = hypothesis.transcripts(ids)
    if hypothesis.is_timed and set(wanted).isdisjoint(ids):
        words = hypothesis.ctm(ids, by_recording=True)
    return Scores(reference, name, comparison, words)


def _held_beside(truth: Held, path: Path, file: WordFile) -> tuple[WordFile, WordFile]:
    """A reference in memory as a file, and the hypothesis's file."""
    true_file, file = settled([(truth.listing.name, truth.as_file()), (path, file)])
    if is_plain(file):
        return true_file, file
    true_ids, _ = paired_ids([truth.listing, listing_of_file(path, file)])
    return truth.transcripts(true_ids), file


def align_systems(
    reference: Words,
    hypotheses: Sequence[Words],
    comparison: Comparison,
    rules: str | None = None,
    no_optional: bool = False,
    no_fragments: bool = False,
    ids: bool | None = None,
) -> list[Scores]:
    """Align each system with the reference. The command scores several, and `score` only one."""
    options = (
        None if rules is None else checks.one_of(rules, "rules", ("sclite", "plain")) == "sclite",
        not checks.flag(no_optional, "no_optional"),
        not checks.flag(no_fragments, "no_fragments"),
    )
    names = [f"hypothesis {n}" if hypotheses[1:] else "hypothesis" for n in range(len(hypotheses))]
    truth, *systems = as_sources(
        {"reference": reference} | dict(zip(names, hypotheses, strict=True))
    )
    has_ids = None if ids is None else checks.flag(ids, "ids")
    if isinstance(truth, Path):
        file = read_word_file(truth, is_reference=True, has_ids=has_ids)
        read = Reference.at(truth, file, *options)
        return [
            Scores(read, one, comparison, read_word_file(one, has_ids=has_ids))
            if isinstance(one, Path)
            else _aligned(read, one, comparison)
            for one in systems
        ]
    scores = []
    for system in systems:
        if isinstance(system, Path):
            name = system
            file, words = _held_beside(truth, system, read_word_file(system, has_ids=has_ids))
        else:
            true_ids, own_ids = paired_ids([truth.listing, system.listing])
            name, file = system.listing.name, truth.transcripts(true_ids)
            words = system.transcripts(own_ids)
        held = Reference.of(truth.listing.name, file, *options)
        scores.append(Scores(held, name, comparison, words))
    return scores


@checks.file_errors()
def score(
    reference: Words,
    hypothesis: Words,
    *,
    map: WordMap = None,
    case_sensitive: bool = False,
    normalize_text: bool = False,
    cer: bool = False,
    ids: bool | None = None,
    rules: str | None = None,
    no_optional: bool = False,
    no_fragments: bool = False,
    seed: int = 0,
) -> Score:
    """Count word errors, as `wfstfeat score` does. The keywords are that command's options.

    Each side is a file, a sentence, a `Result`, a list of sentences or results, or a mapping from
    ids to those. Lists without ids are paired by position. A string is a file if it names one or
    looks like a file name. The word error rate is in percent.

    >>> import wfstfeat
    >>> wfstfeat.score(["the cat", "sat"], ["the hat", "sat"]).errors
    1
    >>> wfstfeat.score("it costs twenty five dollars", "It costs $25.", normalize_text=True).errors
    0
    >>> result = wfstfeat.Recognizer().decode("examples/synthetic.wav")
    >>> wfstfeat.score("enter four seven two nine five", result).wer
    0.0
    """
    seed = checks.whole_number(seed, "seed", 0)
    comparison = as_comparison(map, case_sensitive, normalize_text, cer)
    [scores] = align_systems(
        reference, [hypothesis], comparison, rules, no_optional, no_fragments, ids
    )
    figures = describe(scores, _ALL_CONFUSIONS, alignments=True, seed=seed)
    figures["wer"] = math.nan if figures["wer"] is None else figures["wer"]
    return Score(**{one.name: figures[one.name] for one in fields(Score)})
