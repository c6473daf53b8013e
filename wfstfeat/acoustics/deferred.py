"""Work on consecutive frames that is prepared in order, and may then be done by any thread."""

from collections.abc import Callable, Iterable, Iterator
from typing import Generic, NamedTuple, TypeVar

Value = TypeVar("Value")


class Part(NamedTuple, Generic[Value]):
    """It holds only its input, which is small. `compute` gives the same whenever it is called."""

    n_frames: int
    compute: Callable[[], Value]


class Deferred(Generic[Value]):
    """An utterance's blocks of scores, for one reading: either in order, or through `parts`."""

    def __init__(self, parts: Iterator[Part[Iterable[Value]]]) -> None:
        self.parts = parts

    def __iter__(self) -> Iterator[Value]:
        for part in self.parts:
            yield from part.compute()
