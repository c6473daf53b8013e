from collections.abc import Iterable, Mapping

import numpy as np
from numpy.typing import NDArray

class BadLineError(Exception): ...

def read_rows(
    lines: Iterable[tuple[int, str]],
    track_ids: Mapping[tuple[str, str], int],
    word_ids: Mapping[str, int],
    n_marks: int,
) -> tuple[NDArray[np.int32], NDArray[np.float64]]: ...
