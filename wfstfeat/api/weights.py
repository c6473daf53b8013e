"""Weights as callers give them."""

import os
from collections.abc import Mapping

from wfstfeat.api.checks import File
from wfstfeat.errors import WfstfeatError
from wfstfeat.formats.storage.weights import Weights, checked_weights, parse_weights

GivenWeights = Mapping[str, float] | File | None


def as_weights(given: GivenWeights) -> Weights:
    if isinstance(given, str | os.PathLike):
        return parse_weights(os.fspath(given))
    try:
        return checked_weights({} if given is None else given)
    except (AttributeError, TypeError, ValueError):
        raise WfstfeatError(f"weights: cannot use {given!r}; map names to finite numbers") from None
