"""What holds for every command."""

import io
import json
import logging
import os
import subprocess
import sys
from collections import defaultdict
from itertools import count

import pytest

from docs.commands import all_commands
from tests.support import COMMAND, run, write
from wfstfeat import progress
from wfstfeat.settings import change_settings


def test_each_help_has_an_example():
    for name, command in all_commands().items():
        assert name in command.help.partition("Example")[2], name


def test_an_option_takes_the_same_kind_of_value_everywhere():
    kinds = defaultdict(set)
    for command in all_commands().values():
        for option in (one for one in command.params if one.param_type_name == "option"):
            kinds[option.opts[-1]].add((option.type.name, option.opts[0]))
    # `mix-noise` takes a list of rates.
    assert [flag for flag, found in kinds.items() if len(found) > 1] == ["--sample-rate"]


def test_help_imports_no_library():
    code = """if True:
        import sys
        from docs.commands import all_commands
        all_commands()
        print(*sys.modules.keys() & {"numpy", "soundfile", "jinja2", "lark", "tqdm"})
    """
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "\n"


@pytest.mark.parametrize(
    ("line", "wanted"),
    [("resc", "rescore"), ("train gmm --ali", "--aligner"), ("rescore --format v", "vtt")],
)
def test_bash_completes(line, wanted):
    script = f"""eval "$(wfstfeat completion bash)"
        COMP_WORDS=(wfstfeat {line}) COMP_CWORD={len(line.split())}
        $(complete -p wfstfeat | grep -o '_wfstfeat\\w*') wfstfeat && echo "${{COMPREPLY[@]}}"
    """
    path = {"PATH": f"{COMMAND.parent}{os.pathsep}{os.environ['PATH']}"}
    found = subprocess.check_output(["bash", "-c", script], env=os.environ | path, text=True)
    assert found == f"{wanted}\n"


@pytest.mark.parametrize("is_terminal", [True, False])
@pytest.mark.parametrize("is_quiet", [True, False])
def test_progress(is_terminal, is_quiet, monkeypatch, caplog):
    screen = type("Screen", (io.StringIO,), {"isatty": lambda _: is_terminal})()
    monkeypatch.setattr(sys, "stderr", screen)
    change_settings(shows_progress=not is_quiet)
    monkeypatch.setattr(progress, "time", type("Clock", (), {"monotonic": count(0, 20).__next__}))
    with caplog.at_level(logging.INFO, "wfstfeat"):
        assert list(progress.with_progress(range(5), 5)) == [0, 1, 2, 3, 4]
    assert ("| 1 of 5 utterances" in screen.getvalue()) == (is_terminal and not is_quiet)
    lines = ["2 of 5 utterances, 1:00 left", "4 of 5 utterances, 0:20 left"]
    assert caplog.messages == ([] if is_terminal or is_quiet else lines)


def test_fitting_prints_its_figures_as_json(tmp_path):
    reference = write(tmp_path / "text", "u a b\n")
    lattice = write(tmp_path / "lat", "u\n0 1 a 1,0,\n0 1 x 0,9,\n1 2 b 0,0,\n2\n")
    tuned = json.loads(run("tune", lattice, "--ref", reference, "--json"))
    assert (tuned["words"], tuned["errors_before"], tuned["errors"]) == (2, 1, 0)
    words = write(tmp_path / "ctm", "u 1 0.0 1.0 a 0.99\nu 1 1.0 1.0 x 0.95\n")
    fitted = json.loads(run("calibrate", reference, words, "--json"))
    assert fitted["nce_before"] < 0 < fitted["nce"]
