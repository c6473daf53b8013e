"""Kaldi's specifiers, commands as files, and script files."""

import gzip
import lzma
import pickle
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import wfstfeat
from tests.support import EXAMPLE, attempt, refusal, run, write
from wfstfeat.errors import WfstfeatError
from wfstfeat.formats.storage.archives import archive_writer
from wfstfeat.formats.storage.files import head_of, open_input, read_lines, read_text
from wfstfeat.formats.storage.outputs import write_bytes
from wfstfeat.formats.storage.script_files import Range, open_entry, read_entries
from wfstfeat.formats.storage.specifiers import parse_specifier, specifier_of
from wfstfeat.formats.storage.spool import open_content, spooled
from wfstfeat.formats.storage.weights import parse_weights
from wfstfeat.settings import using_settings


@pytest.fixture(autouse=True)
def _in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def typed(text):
    return parse_specifier(text, allow_commands=True)


@pytest.mark.parametrize(
    ("text", "name", "fields"),
    [
        ("park:x", "park:x", {"table": None}),
        ("ark:a:b,c", "a:b,c", {"table": "ark", "is_text": None, "script": None}),
        ("t,ark:-", "-", {"table": "ark", "is_text": True}),
        ("ark,s,cs:", "-", {"table": "ark", "is_permissive": False}),
        ("scp,p:x", "x", {"table": "scp", "is_permissive": True}),
        ("ark,t,scp:a,b", "a", {"table": "ark", "script": Path("b"), "is_text": True}),
        ("ark: sed s/a//g ./x| ", "sed s/a//g ./x |", {"source": "sed s/a//g ./x"}),
        ("ark:|gzip -c >x", "| gzip -c >x", {"sink": "gzip -c >x", "source": None}),
        ("cat x |", "cat x |", {"source": "cat x", "table": None}),
    ],
)
def test_parsing(text, name, fields):
    specifier = specifier_of(typed(text))
    assert str(specifier) == name
    assert {field: getattr(specifier, field) for field in fields} == fields


@pytest.mark.parametrize("text", ["ark,x:a", "scp,ark:a,b", "ark,scp:a", "ark:|", "| cat |"])
def test_malformed_specifiers_are_refused(text):
    with pytest.raises(WfstfeatError):
        typed(text)


def test_only_typed_text_is_run():
    write(Path("touch ran |"), "a file")
    assert read_text(typed("touch ran |")) == "a file"
    command = typed("touch  ran |")
    for path in (
        Path(command),
        command.with_name(command.name),
        pickle.loads(pickle.dumps(command)),
    ):
        with pytest.raises(FileNotFoundError):
            read_text(path)
    with pytest.raises(WfstfeatError, match="only the command line runs"):
        wfstfeat.read_lattices("ark:touch ran |")
    with pytest.raises(WfstfeatError, match="--allow-commands"):
        read_entries(typed("scp:echo 'a touch ran |' |"))
    assert not Path("ran").exists()


@pytest.mark.parametrize(
    "command", ["echo a; exit 3 |", "(echo a; exit 3) | cat |", "echo a | gzip; exit 3 |"]
)
def test_a_command_that_fails_after_some_output_is_an_error(command):
    with pytest.raises(WfstfeatError, match="failed with status 3"):
        read_text(typed(command))


def test_a_command_may_be_read_in_part():
    assert head_of(typed("yes |"), 4) == b"y\ny\n"
    assert read_text(typed("yes | head -n 2 |")) == "y\ny"
    assert read_text(typed(f"echo {'a' * 5000} | gzip |")) == "a" * 5000


def test_writing_to_a_command():
    write_bytes(typed("ark:| gzip -c > x.gz"), b"once")
    assert gzip.decompress(Path("x.gz").read_bytes()) == b"once"
    with pytest.raises(WfstfeatError, match="status 4"):
        write_bytes(typed("| cat > y; exit 4"), b"a")
    with pytest.raises(WfstfeatError, match="before it had read everything"):
        write_bytes(typed("| true"), bytes(1 << 20))


def test_a_name_for_the_other_direction_is_refused():
    write(Path("list"), "kept")
    for text in ("scp:list", "ark,scp:a,list", "cat list |"):
        with pytest.raises(WfstfeatError):
            write_bytes(typed(text), b"a")
    with pytest.raises(WfstfeatError, match="named as an output"), open_input(typed("| cat")):
        pass
    assert Path("list").read_text() == "kept"


def test_a_script_file_points_at_what_was_written():
    with archive_writer(typed("ark,scp:a.ark,a.scp")) as add:
        add("u", b"first")
        add("v", b"other")
    write(Path("each.scp"), "u u.bin\nv v.bin\n")
    with archive_writer(typed("scp:each.scp")) as add:
        add("u", b"first")
        add("v", b"other")
    Path("a.ark.gz").write_bytes(gzip.compress(Path("a.ark").read_bytes()))
    write(Path("gz.scp"), Path("a.scp").read_text().replace(".ark", ".ark.gz"))
    write(Path("run.scp"), "u cat u.bin |\nv cat v.bin |\n")
    for name in ("a.scp", "each.scp", "gz.scp", "run.scp"):
        with using_settings(allow_commands=True, run=name):
            for entry, data in zip(read_entries(Path(name)), (b"first", b"other"), strict=True):
                with open_entry(entry) as file:
                    assert file.read(5) == data


def test_ranges_and_missing_files(caplog):
    for name in ("x.ark", "take[1]"):
        write(Path(name), "")
    script = write(Path("a.scp"), "a x.ark:2[3:9]\nb x.ark[:,0:4]\nc take[1]\nd gone.ark:2\n")
    found = [(e.offset, e.range, bool(e.flaw)) for e in read_entries(script)]
    ranges = [(2, Range((3, 9)), False), (None, Range(None, (0, 4)), False)]
    assert found == [*ranges, (None, None, False), (2, None, True)]
    assert len(read_entries(typed("scp,p:a.scp"))) == 3
    assert "gone.ark" in caplog.text
    for bad in ("[4:3]", "[3:]", "[]", "[-1:2]", "[:,:,:]"):
        with pytest.raises(WfstfeatError, match=r"a\.scp:1: .* is not a range"):
            read_entries(write(script, f"a x.ark:2{bad}\n"))


def test_a_spool_is_read_from_anywhere_and_pickles_as_bytes():
    data = np.random.default_rng(0).bytes(700_000)
    content = spooled(data[first : first + 9999] for first in range(0, len(data), 9999))
    assert not isinstance(content, bytes)
    one, other = open_content(content), open_content(content)
    one.seek(-10, 2)
    assert (other.read(10), one.read()) == (data[:10], data[-10:])
    assert pickle.loads(pickle.dumps(content)) == data


@pytest.mark.parametrize("compress", [gzip.compress, partial(lzma.compress, preset=0)])
def test_a_file_that_decompresses_too_far_is_refused_before_it_is_parsed(compress):
    Path("bomb").write_bytes(compress(b"a\n" * 17_000_000))
    n_parsed = 0
    with pytest.raises(WfstfeatError, match="over 300 times"):  # noqa: PT012
        for _ in read_lines(Path("bomb")):
            n_parsed += 1
    assert n_parsed < 200_000
    Path("large").write_bytes(compress(text := b"ab\n" * 500_000))
    assert head_of(Path("large"), -1) == text


def test_a_weight_past_the_limit_is_told_the_limit():
    for text in ("am=1e16", "am=-inf", str(write(Path("w.toml"), "am = 1e16"))):
        with pytest.raises(WfstfeatError, match="from -1e15 to 1e15"):
            parse_weights(text)


def test_weights_that_were_copied_from_a_page():
    text = '```toml\nam =\N{NO-BREAK SPACE}0.5\nlm = "2"\n```\n'
    assert parse_weights(str(write(Path("w.toml"), text))) == {"am": 0.5, "lm": 2}


def test_features_are_written_where_a_specifier_says():
    run("features", EXAMPLE, "-o", "ark,t,scp:f.txt,f.scp")
    assert sorted(path.name for path in Path().iterdir()) == ["f.scp", "f.txt"]
    assert Path("f.txt").read_text().split()[:2] == ["synthetic", "["]
    result = attempt("features", EXAMPLE, "-o", "f.ark.gz", "--scp", "g.scp")
    assert (result.returncode, "but Kaldi cannot" in result.stderr) == (0, True)
    assert "--format ark-compressed" in refusal(
        "features", EXAMPLE, "-o", "ark,t:g", "--format", "ark-compressed"
    )
