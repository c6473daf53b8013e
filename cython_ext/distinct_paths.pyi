import numpy as np
from numpy.typing import NDArray

_Ints = NDArray[np.int32]

class DistinctPaths:
    def __init__(
        self, n_nodes: int, sources: _Ints, targets: _Ints, words: _Ints, costs: NDArray[np.float64]
    ) -> None: ...
    def __iter__(self) -> DistinctPaths: ...
    def __next__(self) -> _Ints: ...
