"""Small files as people type them, or as other tools want them."""

import pytest

from tests.support import write
from wfstfeat.decoding.boost import parse_boost
from wfstfeat.formats.language.feature_table import read_feature_table


@pytest.mark.parametrize(
    ("line", "words", "bonus"),
    [
        ("oslo:4", "oslo", 4),
        ("new york: 2.5", "new york", 2.5),
        ("route 66\t-3", "route 66", -3),
        ("oslo \t 4", "oslo", 4),
        ("at 10:30", "at 10:30", None),
        ("route 66", "route 66", None),
    ],
)
def test_a_bonus_may_be_written_as_for_other_tools(line, words, bonus):
    found = parse_boost(line, "list")
    assert (" ".join(found[0]), found.bonus) == (words, bonus)


def test_a_feature_s_value_is_one_in_any_case_unless_it_is_a_code(tmp_path, caplog):
    path = write(tmp_path / "t.csv", "phone,manner,place\nm,Nasal,s\nn,nasal,S\nb,NASAL>stop,s")
    assert read_feature_table(path).values == {"manner": ("Nasal", "stop"), "place": ("S", "s")}
    assert "`s` and `S` are taken as two values" in caplog.text
