import numpy as np
from numpy.typing import NDArray

_Ints = NDArray[np.int32]
_Doubles = NDArray[np.float64]

def align_arcs(
    sources: _Ints,
    targets: _Ints,
    words: _Ints,
    shares: _Doubles,
    lows: _Ints,
    highs: _Ints,
    places: _Ints,
) -> tuple[_Ints, _Doubles, float]: ...
