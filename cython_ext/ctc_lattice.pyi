import numpy as np
from numpy.typing import NDArray

_Ints = NDArray[np.int32]

class LatticeTrellis:
    def __init__(
        self,
        costs: NDArray[np.float32],
        offsets: _Ints,
        columns: _Ints,
        is_optional: NDArray[np.uint8],
        lows: _Ints,
        highs: _Ints,
    ) -> None: ...
    def best_through(
        self, sources: _Ints, targets: _Ints, chains: _Ints
    ) -> NDArray[np.float64]: ...
