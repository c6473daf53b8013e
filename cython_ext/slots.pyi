import numpy as np
from numpy.typing import NDArray

_Ints = NDArray[np.int32]
_Doubles = NDArray[np.float64]

class SlotAligner:
    def __init__(
        self,
        words: _Ints,
        starts: _Doubles,
        ends: _Doubles,
        letters: NDArray[np.uint32],
        letter_offsets: _Ints,
        costs: tuple[float, ...],
    ) -> None: ...
    def add(
        self, table: _Ints, slot_offsets: _Ints, row_offsets: _Ints, weights: _Doubles
    ) -> tuple[_Ints, _Ints, _Ints]: ...
