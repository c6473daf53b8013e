"""What `wfstfeat score` says about systems, as plain data."""

from itertools import combinations, pairwise
from typing import Any

from wfstfeat._ext.edits import Edit
from wfstfeat.errors import WfstfeatError
from wfstfeat.evaluation.calibration import normalized_cross_entropy
from wfstfeat.evaluation.markup import Word
from wfstfeat.evaluation.significance import bootstrap_interval, paired_p_value
from wfstfeat.evaluation.word_errors import Scores

Figures = dict[str, Any]


def _shown(word: Word | None) -> str | None:
    return word and (f"({word.text})" if word.is_optional else word.text)


def describe(scores: Scores, n_confusions: int, alignments: bool, seed: int) -> Figures:
    blocks, has_rate = scores.blocks(), scores.total.words > 0
    figures: Figures = scores.total.figures() | {
        "wer": scores.total.percent if has_rate else None,
        "unit": "character" if scores.comparison.by_characters else "word",
        "file": str(scores.path),
        "interval": bootstrap_interval(blocks.words, blocks.errors, seed) if has_rate else None,
        "nce": normalized_cross_entropy(*scores.confidences()),
        "missing": scores.missing,
        "extra": scores.extra,
        "speakers": {name: counts.figures() for name, counts in scores.by_speaker().items()},
        "confusions": [
            {"reference": wanted or None, "hypothesis": found or None, "count": count}
            for wanted, found, count in scores.confusions(n_confusions)
        ],
    }
    if alignments:
        letters = [edit.name[0] for edit in Edit]
        figures["alignments"] = [
            {
                "id": passage.id,
                "edits": "".join(letters[step.edit] for step in steps),
                "reference": [_shown(step.reference) for step in steps],
                "hypothesis": [_shown(step.hypothesis) for step in steps],
            }
            for passage, steps in zip(scores.passages, scores.alignments, strict=True)
        ]
    return figures


def require_same_utterances(systems: list[Scores]) -> None:
    for first, second in pairwise(systems):
        if [each.id for each in first.passages] != [each.id for each in second.passages]:
            raise WfstfeatError(
                f"{first.path} and {second.path} are not cut into the same utterances, so they "
                "cannot be compared; give both in one format"
            )


def compare(systems: list[Scores], seed: int) -> list[Figures]:
    """Compare each pair of systems. A difference is the second's WER minus the first's."""
    require_same_utterances(systems)
    comparisons = []
    for first, second in combinations(systems, 2):
        blocks = first.blocks()
        differences = second.blocks().errors - blocks.errors
        n_words = first.total.words
        n_errors = first.total.errors + second.total.errors
        n_different = n_errors - 2 * (first.errors() & second.errors()).total()
        comparisons.append(
            {
                "first": str(first.path),
                "second": str(second.path),
                "difference": 100 * int(differences.sum()) / n_words if n_words else None,
                "interval": bootstrap_interval(blocks.words, differences, seed)
                if n_words
                else None,
                "p_value": paired_p_value(differences),
                "different_errors": 100 * n_different / max(n_errors, 1),
            }
        )
    return comparisons
