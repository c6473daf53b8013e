"""Going on after a bad utterance."""

import logging
from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache
from itertools import tee
from typing import NamedTuple, TypeVar

from wfstfeat.errors import WfstfeatError, message_of, some_of
from wfstfeat.parallel import Jobs, ordered_map
from wfstfeat.settings import settings

log = logging.getLogger(__name__)

Item = TypeVar("Item")
Result = TypeVar("Result")


@lru_cache(1000)
def _warn_in_run(_run: str | None, message: str) -> None:
    log.warning(message)


def warn_once(message: str) -> None:
    """Log a warning only the first time in a run, because most inputs are read more than once."""
    _warn_in_run(settings().run, message)


class _Failure(NamedTuple):
    message: str


def surviving(
    function: Callable[[Item], Result],
    items: Iterable[Item],
    name_of: Callable[[Item], str],
    jobs: Jobs = 1,
) -> Iterator[tuple[Item, Result]]:
    """Each item with its result.

    In a command, an item with bad input is named and left out. From Python, it raises an error.
    If all the items fail, the cause is probably common, so only the first is reported, as an error.
    """

    def attempt(item: Item) -> Result | _Failure:
        try:
            return function(item)
        except (WfstfeatError, OSError) as error:
            return _Failure(message_of(error))

    ours, theirs = tee(items)
    unreported: list[str] = []
    has_survivors = False
    for result, item in zip(ordered_map(attempt, theirs, jobs), ours, strict=True):
        if isinstance(result, _Failure):
            name, failed = name_of(item), settings().failed
            message = result.message if name in result.message else f"{name}: {result.message}"
            if failed is None:
                raise WfstfeatError(message)
            failed.append(name)
            unreported.append(message)
        else:
            has_survivors = True
        if has_survivors:
            for message in unreported:
                log.log(logging.WARNING if settings().keep_going else logging.ERROR, message)
            unreported.clear()
        if not isinstance(result, _Failure):
            yield item, result
    if unreported:
        others = f" (the other {len(unreported) - 1} failed too)" * (len(unreported) > 1)
        raise WfstfeatError(unreported[0] + others)


def has_unaccepted_failures() -> bool:
    return bool(settings().failed) and not settings().keep_going


def refuse_failures(outcome: str) -> None:
    if has_unaccepted_failures():
        failed = settings().failed or []
        raise WfstfeatError(
            f"{some_of(failed)} failed, {outcome}; fix that, or accept it with --keep-going"
        )
