import math
import shutil
from dataclasses import replace

import pytest
import pywrapfst

from tests.oracles import to_openfst, word_sequences
from tests.support import SHARED, available, write
from wfstfeat.arrays import ints
from wfstfeat.errors import WfstfeatError
from wfstfeat.formats.language.jsgf import read_jsgf
from wfstfeat.formats.toolkits.fst_files import read_fst
from wfstfeat.formats.toolkits.openfst import Fst


def sentences(path, max_words=3):
    fst = read_jsgf(path)
    words = fst.output_symbols
    rows = [(i, i + 1, word, word, 0) for i in range(max_words) for word in words if word]
    short = to_openfst(Fst.from_rows(0, [0] * (max_words + 1), rows))
    found = word_sequences(pywrapfst.compose(short, to_openfst(fst).rmepsilon().arcsort()))
    return {" ".join(words[label] for label in labels): cost for labels, cost in found.items()}


@pytest.mark.parametrize(
    ("rules", "expected"),
    [
        ("public <s> = a [b [c]];", "a|a b|a b c"),
        ("public <s> = a* b;", "b|a b|a a b"),
        ("public <s> = [a]+ | b;", "|a|a a|a a a|b"),
        ("public <s> = (a | b c) {tag} <t>; <t> = <NULL> | d | <VOID> e;", "a|b c|a d|b c d"),
        ("public <s> = a | b <t>; <t> = c <s> | d;", "a|b d|b c a"),
        ("public <s> = a [<s>];", "a|a a|a a a"),
        (
            'public <s> = "new york" | public; // x\npublic <t> = /* y */ it\'s;',
            "new york|public|it's",
        ),
        ("public <s> = <t> <t>; <t> = a | b;", "a a|a b|b a|b b"),
    ],
)
def test_languages(rules, expected, tmp_path):
    path = write(tmp_path / "g.jsgf", f"#JSGF V1.0 UTF-8 en;\ngrammar g;\n{rules}")
    assert set(sentences(path)) == set(expected.split("|"))


def test_weights_and_imports(tmp_path):
    write(tmp_path / "other.gram", "grammar other; public <x> = /3/ a | /1/ b | /0/ c;")
    path = write(tmp_path / "g.jsgf", "grammar g; import <com.other.*>; public <s> = <x>;")
    assert sentences(path) == pytest.approx({"a": -math.log(0.75), "b": -math.log(0.25)})


@pytest.mark.parametrize(
    ("rules", "message"),
    [
        ("\npublic <s> = a | | b;", "g.jsgf:2: is not valid JSGF"),
        ("public <s> = a", "g.jsgf:1: is not valid JSGF"),
        ("public <s> = <t>;", "no rule <t>"),
        ("public <s> = <s> a | b;", "right recursion"),
        ("<s> = a;", "no public rule"),
        ("import <x.y>; public <s> = a;", "imports x"),
        (f"public <s> = {'(' * 2000}a{')' * 2000};", "too deeply"),
    ],
    ids=range(7),
)
def test_refusals(rules, message, tmp_path):
    with pytest.raises(WfstfeatError, match=message):
        read_jsgf(write(tmp_path / "g.jsgf", rules))


def test_sphinx_grammars():
    paths = available(SHARED / "formats" / "jsgf").glob("*/*.gram")
    found = {f"{path.parent.name}/{path.stem}": sentences(path) for path in paths}
    assert len(found) == 9
    assert {"stop and start", "please don't crash", "kindly go thanks"} < set(found["sphinx4/test"])


def language(fst, numbers):
    labels = ints([numbers.setdefault(fst.output_symbols[w], len(numbers)) for w in fst.outputs])
    plain = replace(fst, inputs=labels, outputs=labels, costs=0 * fst.costs, output_symbols={})
    return pywrapfst.determinize(to_openfst(plain).rmepsilon()).arcsort()


@pytest.mark.parametrize(
    "name",
    [
        "goforward",
        "right_recursion_53",
        "test.command",
        "test.kleene",
        "test.nestedRightRecursion",
        "test.nulltest",
        "test.rightRecursion",
    ],
)
def test_grammars_accept_what_pocketsphinx_compiled(name, tmp_path):
    shutil.copytree(
        available(SHARED / "formats" / "jsgf" / "pocketsphinx"), folder := tmp_path / "g"
    )
    rows = [line.split() for line in (folder / f"{name}.fsg").read_text().splitlines() if line]
    fields = {row[0]: row[-1] for row in rows}
    arcs = [(*row[1:3], "".join(row[4:]) or "<eps>") for row in rows if row[0] == "TRANSITION"]
    arcs.sort(key=lambda arc: arc[0] != fields["START_STATE"])
    text = "".join(f"{' '.join(arc)}\n" for arc in arcs) + fields["FINAL_STATE"]
    grammar, _, rule = name.partition(".")
    path = folder / f"{grammar}.gram"
    if rule:
        folder.chmod(0o755)
        path = write(folder / "one.gram", f"import <{name}>; public <s> = <{rule}>;")
    numbers = {"<eps>": 0}
    ours, theirs = (
        language(f, numbers) for f in (read_jsgf(path), read_fst(write(tmp_path / "f", text)))
    )
    assert not pywrapfst.difference(theirs, ours).num_states()
    # That one was written by hand, and needs the unit that its grammar may leave out.
    assert pywrapfst.equivalent(ours, theirs) == (name != "goforward")


@pytest.fixture
def library(tmp_path):
    (tmp_path / "org" / "shop").mkdir(parents=True)
    write(tmp_path / "org" / "shop" / "sizes.gram", "grammar org.shop.sizes; public <x> = small;")
    write(tmp_path / "sizes.gram", "grammar org.inn.sizes; public <x> = double; <y> = single;")
    write(tmp_path / "any.jsgf", "/* grammar no; */ grammar org.hues; public <x> = red;")
    return tmp_path


@pytest.mark.parametrize(
    ("rules", "expected"),
    [
        ("grammar org.own; <x> = a; public <s> = <own.x> <org.own.x> <x>;", "a a a"),
        ("public <s> = <org.shop.sizes.x> <org.inn.sizes.x> <org.hues.x>;", "small double red"),
        ("grammar my.sizes; <x> = a; public <s> = <org.inn.sizes.x> <sizes.x>;", "double a"),
        ("import <org.hues.*>; import <org.hues.x>; public <s> = <x> <hues.x>;", "red red"),
        ("import <org.hues.*>; <x> = a; public <s> = <x> <hues.x>;", "a red"),
    ],
)
def test_qualified_names(rules, expected, library):
    assert list(sentences(write(library / "g.jsgf", rules))) == [expected]


def test_packages_begin_above_a_grammar_s_own(library):
    (library / "org" / "bar").mkdir()
    rules = "grammar org.bar.g; public <s> = <org.shop.sizes.x>;"
    assert list(sentences(write(library / "org" / "bar" / "g.gram", rules))) == ["small"]


@pytest.mark.parametrize(
    ("rules", "message"),
    [
        (
            "import <org.hues.*>; import <org.inn.sizes.x>; public <s> = <x>;",
            "<x> is ambiguous; write <org.hues.x> or <org.inn.sizes.x>",
        ),
        (
            "import <org.shop.sizes.*>; import <org.inn.sizes.*>; public <s> = <sizes.x>;",
            "<sizes.x> is ambiguous",
        ),
        ("public <s> = <org.inn.sizes.y>;", "put `public` before it in .*sizes.gram"),
        ("import <sizes>; public <s> = <x>;", r"write `import <sizes\.\*>;`"),
    ],
)
def test_names_that_are_refused(rules, message, library):
    with pytest.raises(WfstfeatError, match=message):
        read_jsgf(write(library / "g.jsgf", rules))
