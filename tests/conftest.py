from types import SimpleNamespace

import pytest
from threadpoolctl import threadpool_limits

from tests.networks import save_ctc_network, save_language_model
from tests.support import SHARED, TONE_WORDS, available, run, tone_corpus, warm_command, write
from wfstfeat.settings import using_settings

SLOWEST_FILES = (
    "test_packaging",
    "test_manual",
    "test_beside_kaldi",
    "test_other_models",
    "test_paper_effects",
    "test_gmm_hmm",
    "test_timit",
    "test_fuzzing",
    "test_stages",
    "test_detectors",
    "test_mmi",
)


def pytest_collection_modifyitems(items):
    """A worker takes a file at a time, and a slow one at the end would leave the others idle."""
    places = {name: place for place, name in enumerate(SLOWEST_FILES)}
    items.sort(key=lambda item: places.get(item.path.stem, len(places)))


@pytest.fixture(scope="session", autouse=True)
def _own_cache(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("WFSTFEAT_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture(scope="session", autouse=True)
def _servers():
    """They must start before any test has changed the environment."""
    warm_command()


@pytest.fixture(scope="module", autouse=True)
def _one_blas_thread():
    """As in the command. More would only spin beside the other test processes."""
    with threadpool_limits(1):
        yield


@pytest.fixture(autouse=True)
def _own_settings():
    with using_settings():
        yield


@pytest.fixture(scope="session")
def kaldi(tmp_path_factory):
    """Kaldi's AN4 system, imported."""
    folder = available(SHARED / "reference" / "kaldi-an4")
    prefix = tmp_path_factory.mktemp("kaldi") / "an4"
    files = {
        "kaldi-model": "final.mdl",
        "fst": "HCLG.fst",
        "words": "words.txt",
        "kaldi-phones": "phones.txt",
    }
    run("import-kaldi", *(f"--{key}={folder / name}" for key, name in files.items()), "-o", prefix)
    model, graph = prefix.with_suffix(".model"), prefix.with_suffix(".graph")
    return SimpleNamespace(folder=folder, model=model, graph=graph)


@pytest.fixture(scope="session")
def tones(tmp_path_factory):
    """A triphone system trained on the language of tones."""
    folder = tmp_path_factory.mktemp("tones")
    system = SimpleNamespace(
        train=folder / "train",
        test=folder / "test",
        model=folder / "tri.model",
        graph=folder / "loop.graph",
        lattices=folder / "test.lat",
    )
    tone_corpus(system.train, 80, seed=0)
    system.spans = tone_corpus(system.test, 12, seed=1)
    entries = "".join(
        f"{w} {phones}\n" for w, variants in TONE_WORDS.items() for phones in variants
    )
    system.lexicon = write(folder / "tones.dic", entries)
    grammar = write(folder / "loop.jsgf", f"public <s> = ({' | '.join(TONE_WORDS)})+;")
    lexicon = ("--lexicon", system.lexicon)
    run(
        "train", "gmm", system.train, *lexicon, "--states=40", "--gaussians=120", "-o", system.model
    )
    run("graph", "--model", system.model, *lexicon, "--grammar", grammar, "-o", system.graph)
    system.decode = ("decode", "--model", system.model, "--graph", system.graph)
    run(
        *system.decode, system.test, "--lattices", system.lattices, "--lattice-beam=30", "--beam=40"
    )
    return system


@pytest.fixture(scope="session")
def rivals(tones):
    """Lattices of the tones with many word sequences, from a search that hardly listens."""
    path = tones.lattices.with_name("rivals.lat")
    run(*tones.decode, tones.test, "--weights=am=0.004", "--lattices", path)
    return path


@pytest.fixture(scope="session")
def streams(tones, tmp_path_factory):
    """Detectors for the tones, a feature HMM on them, and a phone bigram."""
    folder = tmp_path_factory.mktemp("streams")
    rows = (
        "phone band even\nsil none no\naa low no\niy low yes\nm mid no\ns high yes\nt high no>yes\n"
    )
    made = SimpleNamespace(
        table=write(folder / "tones.table", rows),
        detectors=folder / "det.model",
        features=folder / "feat.model",
        bigram=folder / "phones.arpa",
    )
    lexicon = ("--lexicon", tones.lexicon)
    made.labels = ("--aligner", tones.model, *lexicon, "--table", made.table)
    made.train = ("train", "detectors", tones.train, *made.labels, "--hidden-units=24")
    made.report = run(*made.train, "--epochs=12", "-o", made.detectors)
    tandem = ("--features", made.detectors, "--mixtures=1", "--states=30")
    run("train", "gmm", tones.train, *lexicon, *tandem, "-o", made.features)
    run("lm", tones.train, *lexicon, "--order=2", "-o", made.bigram)
    return made


@pytest.fixture(scope="session")
def network(tmp_path_factory):
    """The folder of a tiny wav2vec2 that knows the tones of tests/networks.py."""
    return save_ctc_network(tmp_path_factory.mktemp("network"))


@pytest.fixture(scope="session")
def neural_lm(tmp_path_factory):
    """The folder of a tiny Llama with random weights."""
    return save_language_model(tmp_path_factory.mktemp("neural_lm"))
