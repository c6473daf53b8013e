"""An utterance's alternative paths, and the weight sliders that rerank them."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from wfstfeat.evaluation.alignment import Step, align
from wfstfeat.evaluation.comparison import Comparison
from wfstfeat.evaluation.markup import Rules
from wfstfeat.evaluation.passages import Passage
from wfstfeat.evaluation.word_errors import ErrorCounts
from wfstfeat.formats.storage.weights import Weights
from wfstfeat.formats.transcripts.hypotheses import Hypothesis
from wfstfeat.lattice.lattice import Lattice
from wfstfeat.lattice.operations import n_best
from wfstfeat.report.systems import System

_DEEPER = 20  # The path with the fewest errors is sought in a list this many times as long.
_PATHS_PER_WEIGHTING = 3
_SLIDER_REACH = 3  # times the weights that are in use


class Alternative(NamedTuple):
    text: str
    costs: list[float]  # unscaled, by column
    steps: list[Step]
    errors: int
    chosen_by: list[str]  # systems


class Slider(NamedTuple):
    column: str
    weight: float
    low: float
    high: float


def presets(systems: Sequence[System], columns: Sequence[str]) -> dict[str, Weights]:
    """The weights of each system whose columns are among these."""
    return {
        system.name: dict.fromkeys(columns, 0.0) | system.weights
        for system in systems
        if system.weights and system.weights.keys() <= set(columns)
    }


def _under_other_weights(lattice: Lattice, systems: Sequence[System]) -> Iterator[Hypothesis]:
    """Yield the best paths at likely slider positions. Words may recur with other times."""
    own, others = lattice.schema.weights, list(presets(systems, lattice.schema.columns).values())
    least = min(map(abs, filter(None, own.values())), default=1)
    for name, weight in own.items():
        others += [own | {name: factor * (weight or least)} for factor in (0, 2)]
    for weights in others:
        schema = replace(lattice.schema, weights=weights)
        yield from n_best(replace(lattice, schema=schema), _PATHS_PER_WEIGHTING)


def find_alternatives(
    lattice: Lattice,
    passage: Passage,
    systems: Sequence[System],
    count: int,
    rules: Rules,
    comparison: Comparison,
) -> list[Alternative]:
    """The best paths, those that other weights favour, and a near one with the fewest errors."""
    chosen = {s.name: one.best().text for s in systems if (one := s.lattices.get(passage.id))}

    def alternative(found: Hypothesis) -> Alternative:
        steps = align(passage.tokens, [rules.word(w.word) for w in found.words], comparison, rules)
        names = [name for name, text in chosen.items() if text == found.text]
        costs = [round(cost, 4) for cost in found.costs.values()]
        return Alternative(found.text, costs, steps, ErrorCounts.of(steps).errors, names)

    near = list(map(alternative, n_best(lattice, _DEEPER * count)))
    kept = [*near[:count], min(near, key=lambda one: one.errors)]
    kept += map(alternative, _under_other_weights(lattice, systems))
    return list({(one.text, *one.costs): one for one in kept}.values())


def sliders(weights: Weights, lists: Sequence[Sequence[Alternative]]) -> list[Slider]:
    """Choose the sliders' ranges. A column of weight 0 can be raised until it dominates."""
    costs = [np.array([one.costs for one in alternatives]) for alternatives in lists]
    gaps = np.vstack([table - table[0] for table in costs])
    spreads, total = abs(gaps).mean(axis=0), abs(gaps @ list(weights.values())).mean()
    found = []
    for (name, weight), spread in zip(weights.items(), spreads.tolist(), strict=True):
        fair = total / spread if total and spread else 1
        high = _SLIDER_REACH * (max(abs(weight), 1) if name == "words" else abs(weight) or fair)
        found.append(Slider(name, weight, -high if name == "words" or weight < 0 else 0, high))
    return found
