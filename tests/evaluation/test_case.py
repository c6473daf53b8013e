# ruff: noqa: RUF001
import pytest

import wfstfeat


@pytest.mark.parametrize(
    ("reference", "hypothesis", "n_errors"),
    [
        (["İzmir ILIK IŞIK"], ["izmir ılık ışık"], 0),
        (["ışık ılık"], ["Işık ilik"], 1),
        (["İKİ IŞIK", "ILIK"], ["iki ışık", "ilik"], 1),
        (["İzmir"], ["İzmir".lower()], 0),
        (["I THINK IT WAS İZMİR"], ["i think it was izmir"], 0),
        (["cafe\u0301 STRASSE"], ["CAFÉ straße"], 0),
    ],
)
def test_case_is_ignored_as_the_language_has_it(reference, hypothesis, n_errors):
    assert wfstfeat.score(reference, hypothesis).errors == n_errors
