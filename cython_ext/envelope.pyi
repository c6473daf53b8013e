import numpy as np
from numpy.typing import NDArray

_Ints = NDArray[np.int32]
_Doubles = NDArray[np.float64]

def lower_envelope(
    n_nodes: int,
    sources: _Ints,
    targets: _Ints,
    words: _Ints,
    bases: _Doubles,
    slopes: _Doubles,
    low: float,
    high: float,
) -> tuple[_Doubles, _Ints, _Ints]: ...
