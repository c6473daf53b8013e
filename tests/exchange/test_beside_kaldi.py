"""Systems that Kaldi's programs train must decode alike here, and our lattices must work there."""

import shutil
from dataclasses import replace
from pathlib import Path

import kaldiio
import numpy as np
import pytest
import soundfile

import wfstfeat
from tests.kaldi_recipe import HAS_KALDI, NO_KALDI, Recipe, ctm_rows, shell
from tests.manual import follow
from tests.support import COMMAND, TONE_WORDS, run, tone_corpus, write
from wfstfeat.acoustics.features.extraction import Extractor
from wfstfeat.acoustics.features.kaldi import read_front_end
from wfstfeat.exchange.exporting import export_lattices
from wfstfeat.exchange.foreign import Foreign
from wfstfeat.exchange.opening import open_lattices
from wfstfeat.formats.speech.data_dir import read_data_dir
from wfstfeat.formats.toolkits.kaldi_model import read_kaldi_model
from wfstfeat.formats.toolkits.kaldi_options import SystemFolder
from wfstfeat.graph.kaldi import import_kaldi
from wfstfeat.lattice.operations import n_best

pytestmark = [pytest.mark.plain, pytest.mark.skipif(not HAS_KALDI, reason=NO_KALDI)]


@pytest.fixture(scope="module")
def recipe(tmp_path_factory):
    folder = tmp_path_factory.mktemp("recipe")
    options = ["--sample-frequency=8000", "--dither=0", "--snip-edges=false"]
    recipe = Recipe(folder, TONE_WORDS, options, states=30, gaussians=100, iterations=3)
    for name, count in (("train", 40), ("test", 8)):
        tone_corpus(folder / name, count, seed=count)
        recipe.add_data(name, folder / name)
    recipe.train_monophones()
    splice = "--left-context=2 --right-context=1"
    recipe.train_lda(12, splice_opts=splice, cmvn_opts="--norm-vars=true")
    return recipe


def imported(recipe, system):
    """Import a system, and return the paths of its model and its graph."""
    files = (Path(option.partition("=")[2]) for option in recipe.import_options(system))
    paths = [recipe.folder / f"{system}.{kind}" for kind in ("model", "graph")]
    for made, path in zip(import_kaldi(*files, None), paths, strict=True):
        if made:
            made.save(path)
    return paths


def timed(results):
    return [
        (result.id, round(word.start, 2), round(word.end - word.start, 2), word.word)
        for result in results
        for word in result.words
    ]


def test_an_lda_system_gives_kaldis_words_and_times_from_audio(recipe):
    recipe.decode("lda")
    found = wfstfeat.Recognizer(*imported(recipe, "lda")).decode_all(recipe.folder / "test")
    assert len(expected := recipe.timed_words("lda")) > 20
    assert timed(found) == expected


def test_a_sat_system_adapts_to_a_new_voice(recipe, tmp_path):
    recipe.train_sat()
    model, graph = imported(recipe, "sat")
    pieces = [soundfile.read(path)[0] for path in sorted(recipe.folder.glob("train/*.wav"))[:16]]
    soundfile.write(tmp_path / "high.wav", np.concatenate(pieces), 8400)  # Every tone is higher.
    adapted = wfstfeat.Recognizer(model, graph).decode(tmp_path / "high.wav")
    (recipe.folder / "exp" / "sat" / "final.alimdl").unlink()
    plain = wfstfeat.Recognizer(*imported(recipe, "sat")).decode(tmp_path / "high.wav")
    lines = (recipe.folder / "train" / "text").read_text().splitlines()[:16]
    spoken = " ".join(line.split(" ", 1)[1] for line in lines)
    assert wfstfeat.score({"u": spoken}, {"u": adapted.text}).errors <= 2
    assert adapted.costs["am"] < plain.costs["am"] - 2000


@pytest.mark.parametrize("system", ["nnet3", "chain"])
def test_a_networks_scores_give_kaldis_words_and_times(recipe, system):
    getattr(recipe, f"train_{system}")(width=24, epochs=3)
    recipe.decode(system)
    assert len(expected := recipe.timed_words(system)) > 15
    model, graph = imported(recipe, system)
    assert not model.exists()
    decode = f"{COMMAND} decode --graph {graph} --beam 15 --format ctm ark:-"
    assert ctm_rows(recipe(f"{recipe.scores(system)} | {decode}")) == expected

    exp, binary = recipe.folder / "exp" / system, graph.read_bytes()
    recipe(f"nnet3-am-copy --binary=false {exp}/final.mdl {exp}/final.mdl")
    assert imported(recipe, system)[1].read_bytes() == binary
    tables = {"words": exp / "graph" / "words.txt", "kaldi_model": exp / "final.mdl"}
    lattices = wfstfeat.read_lattices(
        exp / "decode", weights={"am": 1 if system == "chain" else 0.1}, **tables
    )
    assert timed(lattice.best() for lattice in lattices) == expected


def test_the_guide(recipe, tmp_path):
    if not (recipe.folder / "exp" / "chain").exists():
        recipe.train_chain(width=24, epochs=3)
    recipe.decode("lda")
    places = {"exp/lda": "exp/tri2b", "exp/chain": "exp/chain/tdnn", "data": "data", "conf": "conf"}
    for ours, usual in places.items():
        shutil.copytree(recipe.folder / ours, tmp_path / usual)
    archive = f"ark,scp:{tmp_path}/feats.ark,{tmp_path}/feats.scp"
    recipe(f"{recipe.features('chain', 'test')} | copy-feats ark:- {archive}")
    run("lm", recipe.folder / "train", "-o", tmp_path / "big.arpa")
    shutil.copy(tmp_path / "big.arpa", tmp_path / "small.arpa")
    rescored = follow("docs/guides/kaldi.md", tmp_path)
    assert rescored == (tmp_path / "test.txt").read_text()  # The two models cancel.


def test_a_gmm_in_text_is_the_same(recipe, tmp_path):
    recipe(f"gmm-copy --binary=false exp/lda/final.mdl {tmp_path}/text.mdl")
    paths = (recipe.folder / "exp" / "lda" / "final.mdl", tmp_path / "text.mdl")
    for binary, text in zip(*map(read_kaldi_model, paths), strict=True):
        for name, values in vars(binary).items():
            np.testing.assert_allclose(getattr(text, name), values, rtol=1e-5)


@pytest.mark.parametrize(
    ("mfcc", "files"),
    [
        ("--window-type=hamming --raw-energy=f --num-ceps=9", {"cmvn_opts": "--norm_vars"}),
        ("--window-type=blackman --blackman-coeff=0.4 --htk-compat --use-energy=0", {}),
        ("--window-type=sine --htk-compat=1 --energy-floor=1e7 --high-freq=-300", {}),
        ("--window-type=rectangular --remove-dc-offset=F --subtract-mean=true", {}),
        ("--window-type=hanning --round-to-power-of-two=false --frame-length=20", {}),
        ("--snip-edges=false --frame-shift=7.5 --frame-length=32", {"cmvn_opts": "--norm-means=f"}),
        ("--cepstral-lifter=0", {"delta_opts": "--delta-order=3 --delta-window=1 --truncate=11"}),
        ("--num-ceps=4", {"splice_opts": "--right-context=0", "final.mat": (5, 21)}),
        ("--num-ceps=3", {"final.mat": (9, 27)}),
    ],
)
def test_features_are_kaldis(recipe, mfcc, files, tmp_path):
    options = ["--sample-frequency=8000", "--dither=0", *mfcc.split()]
    config = write(tmp_path / "mfcc.conf", "\n".join(options) + "\n")
    for name, content in files.items():
        if name == "final.mat":
            matrix = np.random.default_rng(0).normal(0, 0.3, content)
            rows = "\n".join(" ".join(map(str, row)) for row in matrix)
            content = f" [\n{rows} ]"
        write(tmp_path / name, f"{content}\n")
    data = recipe.folder / "data" / "test"
    last = f"add-deltas {files.get('delta_opts', '')}"
    if "final.mat" in files:
        last = (
            f"splice-feats {files.get('splice_opts', '')} ark:- ark:- | transform-feats final.mat"
        )
    shell(
        f"""compute-mfcc-feats --config=mfcc.conf scp:{data}/wav.scp ark:raw
        compute-cmvn-stats --spk2utt=ark:{data}/spk2utt ark:raw ark:cmvn
        apply-cmvn {files.get("cmvn_opts", "")} --utt2spk=ark:{data}/utt2spk \
            ark:cmvn ark:raw ark:- | {last} ark:- ark:feats""",
        tmp_path,
    )
    expected, utterances = dict(kaldiio.load_ark(str(tmp_path / "feats"))), read_data_dir(data)
    front_end = read_front_end(SystemFolder(tmp_path), config, expected["u000"].shape[1])
    extract = Extractor(front_end, utterances)
    for utterance in utterances:
        np.testing.assert_allclose(extract(utterance), expected[utterance.id], atol=0.03)


@pytest.fixture(scope="module")
def dense(recipe):
    """Lattices with many word sequences, from a search that hardly listens."""
    path = recipe.folder / "dense.lat"
    model, graph = imported(recipe, "lda")
    recipe(
        f"{COMMAND} decode --model {model} --graph {graph} test --weights am=0.003 "
        f"--lattices {path}"
    )
    return path


@pytest.mark.parametrize("ids", ["of the imported model", "of a named model", "of words"])
def test_kaldis_tools_find_our_word_sequences_and_times(recipe, dense, ids, tmp_path):
    lattices, lang = open_lattices([dense], Foreign()), recipe.folder / "data" / "lang"
    model, boundaries = recipe.folder / "exp" / "lda" / "final.mdl", lang / "word_boundary.int"
    foreign = Foreign(words=lang / "words.txt")
    if ids == "of a named model":
        model = recipe.folder / "exp" / "mono" / "final.mdl"
        foreign = foreign._replace(kaldi_model=model)
    elif ids == "of words":
        lattices.schema = replace(lattices.schema, kaldi_ids=())
        model, boundaries = "l.words.mdl", "l.word_boundary.int"
    export_lattices(lattices, tmp_path / "l", "kaldi", foreign)

    def rows_of(lattices):
        return sorted(
            (f"{one.origin.utterance}-{rank}", round(w.start, 2), round(w.end - w.start, 2), w.word)
            for one in lattices
            for rank, found in enumerate(n_best(one, 6), 1)
            for w in found.words
        )

    assert len(expected := rows_of(lattices)) > 60
    names = (lang / "words.txt").read_text().split()[::2]
    align = f"lattice-align-words --max-expand=20 {boundaries} {model}"
    determinize = (
        "lattice-determinize-pruned --acoustic-scale=0.003 --beam=20 ark:l ark:- | tee moved"
    )
    listing = f"lattice-to-nbest --n=6 --acoustic-scale=0.003 ark:- ark:- | {align} ark:- ark:-"
    for source in ("cat l", f"{align} ark:l ark:-", determinize):
        rows = ctm_rows(shell(f"{source} | {listing} | nbest-to-ctm ark:- -", tmp_path))
        assert sorted((*row[:3], names[int(row[3])]) for row in rows) == expected
    foreign = foreign._replace(kaldi_model=None if ids == "of words" else model)
    assert rows_of(open_lattices([tmp_path / "moved"], foreign, {"am": 0.003})) == expected


def test_specifiers_meet_kaldis(recipe, dense, tmp_path):
    shutil.copy(recipe.folder / "data" / "lang" / "words.txt", tmp_path)
    shell(
        f"""{COMMAND} lattice convert {dense} --words words.txt -o ark,scp:a.ark,a.scp
        lattice-copy scp:a.scp ark,t,scp:b.ark,b.scp
        {COMMAND} lattice prune scp:b.scp --weights am=0.003 --lattice-beam 1 \
            -o 'ark,t:| gzip > c.gz'
        lattice-copy 'ark:gunzip -c c.gz |' ark:c.ark
        {COMMAND} rescore 'ark:lattice-copy ark:c.ark ark:- |' --words words.txt \
            --weights am=0.003 -o found --lattices ark:- | lattice-copy ark:- ark:d.ark""",
        tmp_path,
    )
    expected = [f"{one.id} {one.best().text}" for one in wfstfeat.read_lattices(dense)]
    assert (tmp_path / "found").read_text().splitlines() == expected
    last = wfstfeat.read_lattices(
        tmp_path / "d.ark", words=tmp_path / "words.txt", weights="am=0.003"
    )
    assert [f"{one.id} {one.best().text}" for one in last] == expected
