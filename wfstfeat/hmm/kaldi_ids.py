"""What graphs and lattices keep of a Kaldi model, so that its transition ids can be written."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from wfstfeat.formats.storage.container import require
from wfstfeat.hmm.phones import Position


class PhoneIds(NamedTuple):
    """Transition ids that stand for a phone, whatever its length, in Kaldi's lattices."""

    phone: int
    position: int
    loop: int  # of the last state; it follows the path once for each further frame
    path: tuple[int, ...]  # the shortest way through the phone's HMM


def stored_phone_ids(rows: Iterable[Sequence[Any]], n_phones: int) -> tuple[PhoneIds, ...]:
    """Restore and check the ids that a graph or an archive holds as JSON."""
    found = tuple(PhoneIds(int(a), int(b), int(c), tuple(map(int, path))) for a, b, c, path in rows)
    for phone, position, loop, path in found:
        is_phone = 0 <= phone < n_phones and 0 <= position < len(Position)
        require(is_phone and path and all(0 < n < 2**31 for n in (loop, *path)), "bad Kaldi ids")
    return found
