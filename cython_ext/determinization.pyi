import numpy as np
from numpy.typing import NDArray

_Ints = NDArray[np.int32]

def determinize(
    n_nodes: int,
    sources: _Ints,
    targets: _Ints,
    words: _Ints,
    costs: NDArray[np.float64],
    max_copies: int,
    max_work: int,
) -> tuple[_Ints, _Ints, float]: ...
