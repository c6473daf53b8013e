from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

def log_probability(
    probabilities: NDArray[np.float32],
    tokens: Sequence[int],
    blank: int,
    separator: int,
    begins_word: NDArray[np.uint8],
) -> float: ...
