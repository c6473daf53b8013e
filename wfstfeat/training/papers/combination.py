"""Combining several models that have the same states into one model."""

from collections.abc import Mapping

from wfstfeat.acoustics.features.front_end import FrontEnd
from wfstfeat.acoustics.model import Model
from wfstfeat.acoustics.scorers.combination import Combination, Rule
from wfstfeat.acoustics.scorers.hidden import HiddenFeatures
from wfstfeat.acoustics.scorers.phone_edge import Exponents, PhoneEdge
from wfstfeat.acoustics.scorers.scorer import PathScorer
from wfstfeat.errors import WfstfeatError
from wfstfeat.formats.storage.weights import format_weights


def _check_frames(first: Model, other: Model) -> None:
    if isinstance(other.scorer, PathScorer):
        raise WfstfeatError(f"{other.name}: scores whole paths; add it with `rescore --stream`")
    wanted, found = first.require_front_end(), other.require_front_end()
    if found.mfcc.frames != wanted.mfcc.frames:
        raise WfstfeatError(
            f"{other.name}: has other frames than {first.name}; train it with "
            f"--sample-rate {wanted.mfcc.sample_rate}"
        )
    if found.normalization != wanted.normalization:
        raise WfstfeatError(
            f"{other.name}: subtracts another mean than {first.name}; train it with "
            f"--normalize {wanted.normalization}"
        )


def combine_models(models: Mapping[str, Model], rule: Rule, weights: Mapping[str, float]) -> Model:
    """Combine models at the state level, with the first model's transitions.

    A model's weight defaults to 1, and a model with weight 0 is left out.
    """
    for name, weight in weights.items():
        if name not in models or weight < 0:
            raise WfstfeatError(
                f"--weights: cannot use {name}={weight:g}; give 0 or more to {', '.join(models)}"
            )
    first = next(iter(models.values()))
    for model in models.values():
        _check_frames(first, model)
        if (model.fingerprint, model.scorer.n_units) != (first.fingerprint, first.scorer.n_units):
            raise WfstfeatError(
                f"{model.name}: has other states than {first.name}; train it with --tree "
                f"{first.name}, or add it to lattices with `rescore --stream`, which takes any"
            )
    if not (kept := {name: weight for name in models if (weight := weights.get(name, 1.0))}):
        raise WfstfeatError("--weights: all are 0; make one positive")
    front_end = FrontEnd.side_by_side([models[name].require_front_end() for name in kept])
    scorer = Combination(tuple(models[name].scorer for name in kept), rule, kept)
    return Model(front_end, scorer, first.inventory, first.fingerprint)


def with_phone_edge(phones: Model, hidden: Model, weights: Mapping[str, float]) -> Model:
    if set(weights) - set(Exponents._fields) or not Exponents(**weights).are_valid():
        raise WfstfeatError(
            f"--weights: cannot use {format_weights(weights)}; give phone from 0 to 1, feature "
            "from 0, and observation and transition above 0"
        )
    for model in (phones, hidden):
        _check_frames(phones, model)
    if not isinstance(hidden.scorer, HiddenFeatures):
        raise WfstfeatError(f"{hidden.name}: has no hidden features; use one from `train hidden`")
    if (inventory := phones.require_inventory()).untied().fingerprint != hidden.fingerprint:
        raise WfstfeatError(
            f"{hidden.name}: has other states than {phones.name}; "
            f"train it with --aligner {phones.name}"
        )
    front_end = FrontEnd.side_by_side([phones.require_front_end(), hidden.require_front_end()])
    scorer = PhoneEdge(phones.scorer, hidden.scorer, inventory.unit_roots, Exponents(**weights))
    return Model(front_end, scorer, inventory, phones.fingerprint)
