import numpy as np
from numpy.typing import NDArray

_Ints = NDArray[np.int32]
_Doubles = NDArray[np.float64]

class Acceptor: ...

class NgramAcceptor(Acceptor):
    def __init__(self, capsule: object, outside_cost: float) -> None: ...

class FstAcceptor(Acceptor):
    def __init__(
        self,
        start: int,
        offsets: _Ints,
        labels: _Ints,
        targets: _Ints,
        costs: _Doubles,
        final_costs: _Doubles,
    ) -> None: ...

def compose(
    n_nodes: int,
    sources: _Ints,
    targets: _Ints,
    label_offsets: _Ints,
    labels: _Ints,
    acceptor: Acceptor,
) -> tuple[_Ints, _Ints, _Ints, _Doubles, _Ints]: ...
