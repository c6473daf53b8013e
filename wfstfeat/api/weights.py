"""Weights as callers give them: a mapping, text such as `am=0.08,lm=1`, or a TOML file."""

import os
import reprlib
from collections.abc import Mapping

from wfstfeat.api import checks
from wfstfeat.api.checks import File
from wfstfeat.errors import WfstfeatError
from wfstfeat.formats.storage.weights import Weights, checked_weights, parse_weights

GivenWeights = Mapping[str, float] | File | None


@checks.file_errors()
def as_weights(given: GivenWeights) -> Weights:
    if isinstance(given, str | os.PathLike):
        return parse_weights(os.fsdecode(given))
    try:
        return checked_weights({} if given is None else given)
    except (AttributeError, OverflowError, TypeError, ValueError):
        shown = " ".join(reprlib.repr(given).split())
        raise WfstfeatError(
            f"weights: cannot use {shown}; map names to finite numbers from -1e15 to 1e15"
        ) from None
