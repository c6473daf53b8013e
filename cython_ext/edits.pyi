from collections.abc import Iterable
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

_Ints = NDArray[np.int32]

class Kind(IntEnum):
    WORD = 0
    OPTIONAL = 1
    NOTHING = 2
    JOIN = 3

class Edit(IntEnum):
    CORRECT = 0
    SUBSTITUTION = 1
    DELETION = 2
    INSERTION = 3

def align(
    reference: _Ints,
    hypothesis: _Ints,
    also_equal: Iterable[tuple[int, int]],
    skip_costs: tuple[int, int, int],
    substitution: int,
    most_moves: int = ...,
) -> _Ints: ...
