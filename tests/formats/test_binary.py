import kaldiio
import numpy as np
import pytest
import pywrapfst

from tests.support import write
from wfstfeat.errors import WfstfeatError
from wfstfeat.formats.speech.inputs import find_utterances
from wfstfeat.formats.storage.container import read_records, write_records
from wfstfeat.formats.toolkits.fst_files import read_fst
from wfstfeat.formats.toolkits.kaldi_matrix import index_archive, read_matrix, write_archive
from wfstfeat.formats.toolkits.openfst import fst_from_bytes, fst_to_bytes


@pytest.fixture
def container(tmp_path):
    with write_records(tmp_path / "file", "model") as writer:
        writer.write({"name": "é", "nested": [{"array": np.eye(3, dtype=np.float32)[:, :2]}]})
        writer.write({"empty": np.zeros((0, 3), np.int32)})
    return tmp_path / "file"


def test_records_round_trip(container):
    first, second = read_records(container, "model")
    assert first["name"] == "é"
    assert np.array_equal(first["nested"][0]["array"], np.eye(3)[:, :2])
    assert second["empty"].shape == (0, 3)


def test_every_cut_and_every_changed_byte_is_noticed(container):
    data = container.read_bytes()
    changed = [data[:i] + bytes([data[i] ^ 0x40]) + data[i + 1 :] for i in range(len(data) - 4)]
    for damaged in [data[:i] for i in range(len(data))] + changed:
        container.unlink()
        container.write_bytes(damaged)
        with pytest.raises(WfstfeatError, match="file: "):
            list(read_records(container, "model"))


def test_other_kinds_and_later_versions_are_named(container):
    with pytest.raises(WfstfeatError, match="is a model file, not a graph file"):
        list(read_records(container, "graph"))
    container.write_bytes(container.read_bytes().replace(b"model 1", b"model 9"))
    with pytest.raises(WfstfeatError, match="upgrade"):
        list(read_records(container, "model"))


@pytest.mark.parametrize("layout", ["vector", "const"])
def test_fsts_round_trip_through_openfst(layout):
    compiler = pywrapfst.Compiler()
    compiler.write("1 0 3 1 0.5\n1 2 0 0 -1\n0 0 2 1\n2 1.5\n")
    original, symbols = compiler.compile(), pywrapfst.SymbolTable()
    symbols.add_symbol("<eps>")
    symbols.add_symbol("naïve")
    original.set_input_symbols(symbols).set_output_symbols(symbols)
    data = pywrapfst.convert(original, layout).write_to_string()
    ours = fst_from_bytes(data, "fst")
    assert ours.output_symbols == {0: "<eps>", 1: "naïve"}
    copy = pywrapfst.Fst.read_from_string(fst_to_bytes(ours))
    assert copy.output_symbols().find(1) == "naïve"
    assert pywrapfst.equal(copy, original)
    for length in range(len(data)):
        with pytest.raises(WfstfeatError):
            fst_from_bytes(data[:length], "fst")


@pytest.mark.parametrize("options", [{}, {"text": True}, {"compression_method": 2}])
def test_kaldi_archives(options, tmp_path):
    matrices = {key: np.random.default_rng(0).random((12, 3)) for key in ("a", "b")}
    kaldiio.save_ark(str(tmp_path / "x.ark"), matrices, **options)
    offsets = dict(index_archive(tmp_path / "x.ark"))
    assert list(offsets) == ["a", "b"]
    np.testing.assert_allclose(
        read_matrix(tmp_path / "x.ark", offsets["b"]), matrices["b"], atol=0.01
    )


def test_pickles_in_archives_are_not_loaded(tmp_path):
    kaldiio.save_ark(str(tmp_path / "x.ark"), {"a": np.eye(2)}, write_function="pickle")
    with pytest.raises(WfstfeatError, match="no whole Kaldi matrix"):
        list(index_archive(tmp_path / "x.ark"))


@pytest.mark.parametrize("name", ["x.ark", "x.ark.gz"])
@pytest.mark.parametrize(("form", "error"), [("ark", 0), ("ark-text", 0), ("ark-compressed", 0.01)])
def test_written_archives_come_back_by_their_index(form, error, name, tmp_path):
    random = np.random.default_rng(0)
    matrices = {key: random.random((n, 3), np.float32) for key, n in (("é", 20), ("b", 1))}
    write_archive(tmp_path / name, matrices.items(), tmp_path / "x.scp", form)
    for source in (name, "x.scp"):
        for one, (key, matrix) in zip(
            find_utterances([tmp_path / source]), matrices.items(), strict=True
        ):
            assert one.id == key
            assert abs(read_matrix(one.path, one.archive_offset) - matrix).max() <= error


def test_a_lost_byte_does_not_spoil_the_next_key(tmp_path, caplog):
    keys = [f"u{n}" for n in range(5)]
    write_archive(path := tmp_path / "x.ark", [(key, np.ones((1, 2), np.float32)) for key in keys])
    path.write_bytes(path.read_bytes().replace(b"?u3", b"u3"))
    assert [key for key, _ in index_archive(path)] == keys
    assert "u2 each lack a byte" in caplog.text


@pytest.mark.parametrize(
    ("text", "inputs", "outputs", "costs"),
    [
        ("5 9 3\n9 5 4 0.5\n9", [3, 4], [3, 4], [0, 0.5]),
        ("5 9 3 1\n9 5 4 2\n9", [3, 4], [1, 2], [0, 0]),
        ("5 9 a 1\n9 5 <eps> 2\n9", [7, 0], [7, 0], [1, 2]),
        ("5 9 3 a 1.5\n9 5 4 b\n9", [3, 4], [7, 8], [1.5, 0]),
    ],
)
def test_text_fsts(text, inputs, outputs, costs, tmp_path):
    fst = read_fst(write(tmp_path / "fst", text), {7: "a"})
    assert [list(x) for x in (fst.inputs, fst.outputs, fst.costs)] == [inputs, outputs, costs]
    assert (fst.start, list(fst.targets), list(fst.final_costs)) == (0, [1, 0], [np.inf, 0])
