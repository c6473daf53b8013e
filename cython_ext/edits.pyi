from collections.abc import Iterable
from enum import IntEnum

class Kind(IntEnum):
    WORD = 0
    OPTIONAL = 1
    NOTHING = 2
    JOIN = 3

class Edit(IntEnum):
    CORRECT = 0
    SUBSTITUTION = 1
    DELETION = 2
    INSERTION = 3

def align(
    reference: list[tuple[int, int, int, int]],
    hypothesis: list[tuple[int, int, int, int]],
    also_equal: Iterable[tuple[int, int]],
    skip_costs: tuple[int, int, int],
    substitution: int,
) -> list[tuple[int, int, int, int]]: ...
