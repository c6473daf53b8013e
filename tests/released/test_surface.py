"""Every released command, flag and public name still exists, and means what it meant."""

from pathlib import Path

import pytest

from tests.released.surface import REQUIRES, facts

RELEASED = Path(__file__).with_name("surface.txt").read_text().splitlines()


@pytest.fixture(scope="module")
def current():
    return facts()


def test_nothing_released_is_gone(current):
    assert [fact for fact in RELEASED if fact not in current and REQUIRES not in fact] == []


def test_nothing_released_requires_more(current):
    new = [fact for fact in current if REQUIRES in fact and fact not in RELEASED]
    assert [fact for fact in new if fact.partition(REQUIRES)[0] in RELEASED] == []
