from collections.abc import Callable, Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

WAIT: int

_Network = tuple[
    int,
    Sequence[tuple[int, float, float]],
    Sequence[tuple[int, int, int, float]],
    Sequence[tuple[int, int]],
]

class TranscriptSearch:
    def __init__(
        self,
        network_of: Callable[[int], _Network],
        wait_costs: NDArray[np.float64],
        skip_cost: float,
        word_cost: float,
        beam: float,
        floor: float,
    ) -> None: ...
    def leader(self, toll: float) -> int: ...
    def allow(self, gaps: Iterable[int]) -> None: ...
    def keep_near(self, leaders: Iterable[int], reach: int) -> None: ...
    def advance(self, margins: NDArray[np.float32]) -> None: ...
    def best_path(self) -> tuple[float, NDArray[np.int32], NDArray[np.float32]]: ...
