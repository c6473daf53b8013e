import numpy as np
from numpy.typing import NDArray

_Ints = NDArray[np.int32]

def best_arcs(
    n_nodes: int, sources: _Ints, targets: _Ints, words: _Ints, costs: NDArray[np.float64]
) -> _Ints: ...
def edit_distances(
    n_nodes: int, sources: _Ints, targets: _Ints, words: _Ints, reference: _Ints
) -> _Ints: ...
