"""Counting word errors."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

from wfstfeat.api import checks
from wfstfeat.api.references import listing_of_file, listing_of_reference, with_words
from wfstfeat.api.transcripts import Held, WordMap, Words, as_comparison, as_sources, paired_ids
from wfstfeat.evaluation.comparison import Comparison
from wfstfeat.evaluation.figures import describe
from wfstfeat.evaluation.pairing import Reference
from wfstfeat.evaluation.word_errors import Scores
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

    wer: float  # in percent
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


def _aligned(reference: Reference, hypothesis: Path | Held, comparison: Comparison) -> Scores:
    """Align with a reference that was read from a file."""
    if isinstance(hypothesis, Path):
        return Scores(reference, hypothesis, comparison)
    wanted, ids = paired_ids([listing_of_reference(reference), hypothesis.listing])
    words: WordFile = hypothesis.transcripts(ids)
    if hypothesis.is_timed and set(wanted).isdisjoint(ids):
        words = hypothesis.ctm(ids, by_recording=True)
    return Scores(reference, hypothesis.listing.name, comparison, words)


def align_systems(
    reference: Words,
    hypotheses: Sequence[Words],
    word_map: WordMap = None,
    case_sensitive: bool = False,
    rules: str | None = None,
    no_optional: bool = False,
    no_fragments: bool = False,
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
    if isinstance(truth, Path):
        read = Reference.read(truth, *options)
        comparison = as_comparison(word_map, case_sensitive)
        return [_aligned(read, system, comparison) for system in systems]

    comparison, scores = as_comparison(word_map, case_sensitive), []
    for system in systems:
        if isinstance(system, Path):
            listing = listing_of_file(system, words := read_word_file(system))
            true_ids, _ = paired_ids([truth.listing, listing])
        else:
            true_ids, ids = paired_ids([truth.listing, listing := system.listing])
            words = system.transcripts(ids)
        held = Reference.of(truth.listing.name, with_words(truth).transcripts(true_ids), *options)
        scores.append(Scores(held, listing.name, comparison, words))
    return scores


@checks.file_errors()
def score(
    reference: Words,
    hypothesis: Words,
    *,
    map: WordMap = None,
    case_sensitive: bool = False,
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
    >>> result = wfstfeat.Recognizer().decode("examples/synthetic.wav")
    >>> wfstfeat.score("enter four seven two nine five", result).wer
    0.0
    """
    seed = checks.whole_number(seed, "seed", 0)
    [scores] = align_systems(
        reference, [hypothesis], map, case_sensitive, rules, no_optional, no_fragments
    )
    figures = describe(scores, _ALL_CONFUSIONS, alignments=True, seed=seed)
    return Score(**{one.name: figures[one.name] for one in fields(Score)})
