import numpy as np
from numpy.typing import NDArray

_Ints = NDArray[np.int32]

def best_arcs(
    n_nodes: int, sources: _Ints, targets: _Ints, words: _Ints, costs: NDArray[np.float64]
) -> _Ints: ...
def edit_distances(
    n_nodes: int, sources: _Ints, targets: _Ints, words: _Ints, reference: _Ints
) -> _Ints: ...
def arc_slacks(
    n_nodes: int, sources: _Ints, targets: _Ints, costs: NDArray[np.float64], sum_paths: bool
) -> tuple[NDArray[np.float64], float]: ...
def longest_paths(
    n_nodes: int, sources: _Ints, targets: _Ints, lengths: _Ints
) -> NDArray[np.int64] | None: ...
