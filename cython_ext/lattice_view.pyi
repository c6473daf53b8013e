from collections.abc import Callable
from typing import TypeVar

_Word = TypeVar("_Word")
_Phone = TypeVar("_Phone")

class LatticeView:
    def __init__(self, lattice: object) -> None: ...
    def flaw(self, n_positions: int) -> str | None: ...
    def read(
        self,
        path: list[int],
        start_seconds: float,
        make_word: Callable[[str, float, float, tuple[_Phone, ...]], _Word],
        make_phone: Callable[[str, float, float], _Phone] | None,
    ) -> tuple[tuple[_Word, ...], list[float]]: ...
