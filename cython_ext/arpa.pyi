import numpy as np
from numpy.typing import NDArray

class EntryParser:
    def parse(
        self, text: bytes, begin: int, order: int
    ) -> tuple[int, NDArray[np.int32], NDArray[np.float64], NDArray[np.float64]]: ...
    def vocabulary(self) -> tuple[str, ...]: ...
