"""What the files beside a Kaldi model say about its features and its frames."""

import logging

import numpy as np
import pytest
import soundfile

import wfstfeat
from tests.oracles import kaldi_model
from tests.support import EXAMPLE, write
from wfstfeat import WfstfeatError
from wfstfeat.acoustics.features.chunks import LiveFeatures
from wfstfeat.acoustics.features.extraction import Extractor
from wfstfeat.acoustics.features.front_end import FrontEnd
from wfstfeat.acoustics.features.kaldi import read_front_end, read_mfcc_config
from wfstfeat.acoustics.features.mfcc import Mfcc
from wfstfeat.acoustics.model import Model
from wfstfeat.formats.speech.audio import read_audio
from wfstfeat.formats.speech.inputs import recording_at
from wfstfeat.formats.toolkits.kaldi_options import SystemFolder
from wfstfeat.graph.kaldi import import_kaldi

CHAIN_MODEL = """<TransitionModel> <Topology> <TopologyEntry> <ForPhones> 1 2 </ForPhones>
<State> 0 <ForwardPdfClass> 0 <SelfLoopPdfClass> 1 <Transition> 0 0.5 <Transition> 1 0.5 </State>
<State> 1 </State> </TopologyEntry> </Topology> <Tuples> 2 1 0 0 1 2 0 2 3 </Tuples>
<LogProbs> [ 0 -1 -1 -1 -1 ] </LogProbs> </TransitionModel> <Nnet3>
"""
TWO_MFCCS = {"exp/tri/delta_opts": "--delta-order=0", "conf/mfcc.conf": "--num-ceps=2"}


def system(folder, files, is_chain=False, config=None):
    """Import exp/tri, which has a pause and a word of one phone. Its GMM has two dimensions."""
    exp = folder / "exp" / "tri"
    for name, text in files.items():
        write(folder / name, text)
    tables = write(exp / "words.txt", "a 1\n"), write(exp / "phones.txt", "SIL 1\nA_S 2\n")
    fst = write(exp / "HCLG.txt", "0 1 2 0\n1 1 1 0\n1 2 4 1\n2 2 3 0\n2\n")
    model = write(exp / "final.mdl", CHAIN_MODEL) if is_chain else kaldi_model(exp / "final.mdl", 2)
    return import_kaldi(model, fst, *tables, config)


def test_every_spelling_of_an_option(tmp_path):
    text = """# as in egs
        --Use_Energy=0  # no energy
        --sample-frequency=8e3 --snip-edges --raw-energy=T --remove-dc-offset= --htk-compat=False
        --window-type=povey --energy-floor=0.0 --vtln-warp=1 --vtln-low=60 --allow_downsample=true
        --num-ceps=20
        --num-ceps=12
    """
    found = read_mfcc_config(write(tmp_path / "mfcc.conf", text))
    assert found == (Mfcc(8000, cepstra=12, dither=1), False)
    assert read_mfcc_config(write(tmp_path / "empty", ""))[0] == Mfcc(use_energy=True, dither=1)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("--vtln-warp=0.9", ":2: --vtln-warp=0.9 is not supported"),
        ("--window-type=kaiser", ":2: --window-type=kaiser is not supported"),
        ("--lpc-order=12", ":2: --lpc-order=12 is not supported"),
        ("--use-energy=no", "--use-energy=no needs true or false"),
        ("--num-ceps=40", "too few or too many mel bins"),
    ],
)
def test_an_option_that_we_lack_is_never_ignored(line, message, tmp_path, caplog):
    model, _ = system(tmp_path, TWO_MFCCS | {"conf/mfcc.conf": f"--num-ceps=2\n{line}\n"})
    assert model.front_end is None
    assert message in caplog.text
    with pytest.raises(WfstfeatError, match=message):
        system(tmp_path, {}, config=tmp_path / "conf" / "mfcc.conf")


@pytest.mark.parametrize(
    "place", ["exp/tri/mfcc.conf", "exp/tri/conf/mfcc.conf", "exp/conf/mfcc.conf"]
)
def test_the_nearest_mfcc_conf_counts(place, tmp_path):
    model, _ = system(tmp_path, TWO_MFCCS | {place: "--num-ceps=2\n--window-type=hamming\n"})
    model.save(tmp_path / "saved")
    expected = Mfcc(cepstra=2, use_energy=True, dither=1, window_type="hamming")
    assert Model.load(tmp_path / "saved").front_end.mfcc == expected


def test_without_mfcc_conf_the_assumption_is_stated(tmp_path, caplog):
    model, _ = system(tmp_path, {"exp/tri/delta_opts": "--delta-order=0 --truncate=2"})
    assert model.front_end.mfcc == Mfcc(dither=1)
    assert "give their --mfcc-config" in caplog.text


@pytest.mark.parametrize(
    "files",
    [
        {"exp/tri/cmvn_opts": "--norm-means=true --norm-vars=true"},
        {"exp/tri/cmvn_opts": "--config=conf/cmvn.conf", "conf/cmvn.conf": "--norm-vars=t"},
        {"exp/tri/norm_vars": "true\n"},
    ],
)
def test_variance_normalization_is_found_and_stored(files, tmp_path):
    system(tmp_path, TWO_MFCCS | files)[0].save(tmp_path / "saved")
    soundfile.write(tmp_path / "a.wav", np.random.default_rng(0).normal(0, 0.1, 8000), 16000)
    utterance = recording_at(tmp_path / "a.wav")
    features = Extractor(Model.load(tmp_path / "saved").front_end, [utterance])(utterance)
    assert features.std(axis=0) == pytest.approx([1, 1], abs=1e-3)


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"exp/tri/cmvn_opts": "--skip-dims=0"}, "--skip-dims=0 is not supported"),
        ({"exp/tri/final.mat": "[\n1 2 3\n4 5 6 ]"}, "do not fit 9 spliced frames of 2 MFCCs"),
        ({"exp/tri/final.mat": "[\n1 2 3\n4"}, "is not a whole matrix"),
        ({"exp/tri/final.fmpe": ""}, "fMPE features are not supported"),
        ({"exp/tri/delta_opts": ""}, "have 6 dimensions, not the model's 2"),
    ],
)
def test_a_front_end_that_does_not_fit_is_left_out(files, message, tmp_path, caplog):
    assert system(tmp_path, TWO_MFCCS | files)[0].front_end is None
    assert message in caplog.text


def test_links_lead_to_the_systems_files(tmp_path):
    system(tmp_path, TWO_MFCCS)
    (tmp_path / "final.mdl").symlink_to(tmp_path / "exp" / "tri" / "final.mdl")
    folder = SystemFolder.of(tmp_path / "final.mdl")
    assert read_front_end(folder, folder.mfcc_config(), 2).dims == 2
    (folder.path / "final.mat").symlink_to("12.mat")
    with pytest.raises(FileNotFoundError):
        read_front_end(folder, folder.mfcc_config(), 2)


@pytest.mark.parametrize("n_samples", [200, 239, 240, 4321])
def test_mirrored_edges_do_not_depend_on_the_chunks(n_samples):
    front_end = FrontEnd(Mfcc(8000, snip_edges=False), "none", ())
    samples, live = read_audio(EXAMPLE, 8000)[4000:][:n_samples], LiveFeatures(front_end, None)
    found = np.concatenate([*map(live.push, np.array_split(samples, 37)), live.finish()])
    expected = front_end.mfcc(np.pad(samples, (60, 200), "symmetric"))[: (n_samples + 40) // 80]
    np.testing.assert_allclose(found, expected, atol=1e-3)


@pytest.mark.parametrize(
    ("files", "shift"),
    [
        ({"exp/tri/frame_subsampling_factor": "3\n"}, 0.03),
        ({"exp/tri/frame_subsampling_factor": "4", "conf/mfcc.conf": "--frame-shift=5"}, 0.02),
        ({"exp/tri/frame_subsampling_factor": "3", "exp/tri/frame_shift": "0.045\n"}, 0.045),
        ({"exp/tri/init/info.txt": "num_leaves 4\nframe_subsampling_factor 2\n"}, 0.02),
        ({"exp/conf/model.conf": "--beam=10\n--frame-subsampling-factor=3\n"}, 0.03),
        ({}, 0.01),
    ],
)
def test_the_frame_shift_of_scores_and_lattices(files, shift, tmp_path, caplog):
    caplog.set_level(logging.WARNING)
    model, graph = system(tmp_path, files, is_chain=True)
    assert (model, graph.weights["am"]) == (None, 1)
    graph.save(tmp_path / "graph")
    scores = np.eye(4)[[0, 1, 2, 3, 3]] * 10
    recognizer = wfstfeat.Recognizer(graph=tmp_path / "graph")
    path = write(tmp_path / "exp" / "tri" / "decode" / "lat.1", "u\n0 1 1 0,0,2_1_4_3_3\n1\n")
    [lattice] = wfstfeat.read_lattices(path, kaldi_model=path.parents[1] / "final.mdl")
    for [word] in (recognizer.decode_scores(scores).words, lattice.best().words):
        assert (word.start, word.end) == pytest.approx((2 * shift, 5 * shift))
    assert caplog.text.count("no frame_subsampling_factor") == (0 if files else 2)
    assert wfstfeat.read_lattices(path)[0].best().words[0].end == pytest.approx(5 * shift)
    assert wfstfeat.read_lattices(path, frame_shift=1)[0].best().words[0].end == 5
    with pytest.raises(WfstfeatError, match="scores from nnet3-compute"):
        recognizer.decode(EXAMPLE)
