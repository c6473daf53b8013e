"""One model from several that share their states."""

from collections.abc import Mapping

from wfstfeat.errors import WfstfeatError
from wfstfeat.features.front_end import FrontEnd
from wfstfeat.model import Model
from wfstfeat.scorers.combination import Combination, Rule


def _check_match(first: Model, other: Model) -> None:
    if (other.fingerprint, other.scorer.n_units) != (first.fingerprint, first.scorer.n_units):
        raise WfstfeatError(
            f"{other.name}: has other states than {first.name}; train it with --tree {first.name}, "
            "or add it to lattices with `rescore --stream`, which needs no common states"
        )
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
    """Transitions are the first one's. Models without a weight have 1, and those with 0 are out."""
    for name, weight in weights.items():
        if name not in models or weight < 0:
            raise WfstfeatError(
                f"--weights: cannot use {name}={weight:g}; give 0 or more to {', '.join(models)}"
            )
    first = next(iter(models.values()))
    for model in models.values():
        _check_match(first, model)
    if not (kept := {name: weight for name in models if (weight := weights.get(name, 1.0))}):
        raise WfstfeatError("--weights: all are 0; make one positive")
    front_end = FrontEnd.side_by_side([models[name].require_front_end() for name in kept])
    scorer = Combination(tuple(models[name].scorer for name in kept), rule, kept)
    return Model(front_end, scorer, first.inventory, first.fingerprint)
