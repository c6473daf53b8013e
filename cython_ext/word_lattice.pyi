from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

_Ints = NDArray[np.int32]

class Boundary(IntEnum):
    INSIDE = 0
    WORD = 1
    PAUSE = 2
    GAP = 3

def build_word_lattice(
    token_frames: _Ints,
    sources: _Ints,
    targets: _Ints,
    words: _Ints,
    boundaries: NDArray[np.uint8],
    phone_starts: _Ints,
    costs: NDArray[np.float64],
    columns: NDArray[np.float32],
    beam: float,
) -> tuple[_Ints, _Ints, _Ints, _Ints, NDArray[np.float32], _Ints, _Ints]: ...
