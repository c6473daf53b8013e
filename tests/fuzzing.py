"""Damaged files for every reader: python -m tests.fuzzing SECONDS [FIRST_SEED [NAME…]]

A reader must finish soon, and raise nothing but WfstfeatError. Whatever it accepts is then used, so
that the kernels meet it too. Our own files are damaged inside valid checksums.
"""

import faulthandler
import gzip
import io
import logging
import random
import re
import resource
import sys
import time
import traceback
import warnings
from collections import Counter
from functools import partial
from itertools import count
from pathlib import Path
from tempfile import mkdtemp

import numpy as np
import soundfile

import wfstfeat
from tests.ngram.make_kenlm import FOLDER as KENLM
from tests.oracles import kaldi_model
from tests.released.make import scores
from tests.samples import TEXTS
from tests.support import write
from wfstfeat import WfstfeatError
from wfstfeat._ext.ngram import Walker
from wfstfeat.api.results import Lattice
from wfstfeat.evaluation.comparison import Comparison
from wfstfeat.evaluation.pairing import Reference
from wfstfeat.evaluation.word_errors import Scores
from wfstfeat.exchange.exporting import export_lattices
from wfstfeat.exchange.foreign import Foreign
from wfstfeat.exchange.opening import open_lattices
from wfstfeat.formats.language.lexicon import read_lexicon
from wfstfeat.formats.speech import matrices
from wfstfeat.formats.speech.audio import live_blocks
from wfstfeat.formats.speech.sound import Sound
from wfstfeat.formats.storage import container
from wfstfeat.formats.toolkits import kaldi_lattice
from wfstfeat.formats.toolkits.fst_files import format_fst, read_fst
from wfstfeat.formats.toolkits.kaldi_matrix import write_archive
from wfstfeat.formats.transcripts.conversion import utterances_in
from wfstfeat.formats.transcripts.word_output import write_words
from wfstfeat.lattice.archive import LatticeArchive
from wfstfeat.lattice.consensus import ConfusionNetwork, Voter
from wfstfeat.lattice.operations import n_best, pruned
from wfstfeat.ngram.model import open_language_model
from wfstfeat.summary import summarize

RELEASED = Path(__file__).parent / "released" / "1"
SPEECH = RELEASED / "speech.flac"
SECONDS_FOR_A_CASE = 30
TOKENS = [
    *b"0 1 -1 2 99 -0.0 1e38 1e400 -inf nan 2147483647 2147483648 99999999999999999999".split(),
    *b"\" ' \\ ( ) [ ] { } < > | * / = ; , : _ # <s> </s> <eps> <unk> \xff \xc2\xb2 \0".split(b" "),
    *(b"", b" ", b"\n", b"\t", b"9" * 5000),
]
NUMBERS = (0, 1, -1, 2, 7, 255, 1000, 10**6, 2**31 - 1, -(2**31))
VALUES = (
    *NUMBERS,
    2**70,
    0.5,
    1e-30,
    1e30,
    float("nan"),
    float("inf"),
    "",
    "a b",
    None,
    [],
    {},
    True,
)


def damaged_bytes(data, chance):
    data, at = bytearray(data), chance.randrange(len(data) + 1)
    at = at % 200 if chance.random() < 0.4 else at  # headers matter most
    other, size = chance.randrange(len(data) + 1), chance.randint(1, 16)
    match chance.randrange(6):
        case 0:
            del data[at:]
        case 1:
            del data[at : at + size]
        case 2:
            data[at:at] = data[other : other + size]
        case 3:
            data[at : at + 4] = chance.choice(NUMBERS).to_bytes(4, "little", signed=True)
        case _:
            data[at : at + 1] = chance.randbytes(1)
    return bytes(data)


def damaged_text(data, chance):
    parts = re.split(rb"(\n)" if chance.random() < 0.3 else rb"([\s=,_:])", data)
    at = chance.randrange(0, len(parts), 2)
    parts[at] = chance.choice(TOKENS if chance.random() < 0.6 else parts)
    return b"".join(parts)


def damaged_array(array, chance):
    array = array.copy()
    match chance.randrange(8):
        case 0 if array.ndim:
            return array[: chance.randrange(len(array) + 1)]
        case 1 if array.ndim:
            return array[..., : chance.randrange(array.shape[-1] + 1)]
        case 2:
            return chance.choice([array.ravel(), array[None], array.T, np.tile(array, 2)])
        case 3:
            return array.astype(chance.choice(["<i4", "<f4", "<f8", "|u1"]))
    if array.size:
        odd = (np.nan, np.inf, -np.inf, 1e30) if array.dtype.kind == "f" else ()
        value = chance.choice([*NUMBERS, *odd, *chance.choices(array.ravel(), k=4)])
        array.flat[chance.randrange(array.size)] = np.array(value).astype(array.dtype)
    return array


def damaged_value(value, chance):
    if isinstance(value, np.ndarray):
        return damaged_array(value, chance)
    if not (value and isinstance(value, dict | list)) or chance.random() < 0.03:
        return chance.choice(VALUES)
    value, key = (
        value.copy(),
        chance.choice(list(value) if isinstance(value, dict) else range(len(value))),
    )
    if chance.random() < 0.05:
        del value[key]
    else:
        value[key] = damaged_value(value[key], chance)
    return value


def damaged_records(data, chance):
    kind = data.split()[1].decode()
    records = list(container.records_in(memoryview(data), Path(), kind))
    place = chance.randrange(len(records))
    for _ in range(chance.choice([1, 1, 1, 2])):
        records[place] = damaged_value(records[place], chance)
    with container.records_into(file := io.BytesIO(), kind) as writer:
        for record in records:
            writer.write(record)
    return file.getvalue()


def _rescore(path):
    [lattice] = LatticeArchive(RELEASED / "speech.lat")
    wfstfeat.Rescorer({"x": path}, weights={"x": 0.1}).rescore(Lattice(lattice), SPEECH)


def _walk_language_model(path):
    model, chance = open_language_model(path), random.Random(0)
    with container.damage_reported(path):
        walker = Walker(model.reader())
        _, state = walker.start()
        for _ in range(2000):
            walker.end_cost(state)
            if state:
                walker.successors(state)
            _, state = walker.step(state, chance.randrange(-1, len(model.vocabulary)))


def _convert_language_model(path):
    model = open_language_model(path)
    model.table()
    model.save(path.with_name("converted"))


def _use_lattices(path, foreign=Foreign()):  # noqa: B008
    lattices = open_lattices([path], foreign)
    for lattice in lattices:
        n_best(pruned(lattice, 5), 3)
        ConfusionNetwork.by_mbr([Voter(lattice)]).hypothesis()
    for form in ("slf-start", "dot", "fst-text"):
        export_lattices(lattices, path.with_name("out"), form, None)
    for lattice in lattices:
        wfstfeat.Rescorer({"x": RELEASED / "gmm.model"}).rescore(Lattice(lattice), SPEECH)


def _use_words(path):
    Scores(Reference.read(path), path, Comparison())
    for form in ("textgrid", "srt"):
        write_words(path.with_name("out"), form, utterances_in(path, form))


def _use_graph(path):
    model = None if path.name == "ctc.graph" else RELEASED / "gmm.model"
    recognizer = wfstfeat.Recognizer(model, path, boost=["see ma"])
    recognizer.decode(SPEECH) if model else recognizer.decode_scores(scores())


def _decode(path):
    wfstfeat.Recognizer(path, RELEASED / "hmm.graph").decode(SPEECH)


def _binary_samples(folder):
    write(folder / "phones.txt", "SIL 1\nA_B 2\nA_E 3\nA_S 4\n")
    found = {"final.mdl": kaldi_model(folder / "model", 4).read_bytes()}
    text = write(
        folder / "lat", "u\n0 1 1 1,2,2_1_4\n0 1 2 1,1,2_4_3\n1 2 2 0,1,3_6_5\n2 1,2,8_7\n"
    )
    found["lat.1"] = b"".join(
        b"u " + kaldi_lattice.binary_entry(one) for one in kaldi_lattice.read_kaldi_lattices(text)
    )
    found["a.arpa.gz"] = gzip.compress(TEXTS["a.arpa"].encode(), mtime=0)
    found |= {f"{path.stem}.kenlm": path.read_bytes() for path in sorted(KENLM.glob("*.bin"))}
    open_language_model(KENLM / "4gram.arpa").save(folder / "ngram")
    found["a.ngram"] = (folder / "ngram").read_bytes()
    acceptor = read_fst(write(folder / "fst", TEXTS["a.fst.txt"]))
    found |= {f"a.{form}": format_fst(acceptor, form) for form in ("fst", "fst-const")}
    matrix = np.arange(60, dtype=np.float32).reshape(12, 5)
    for form in ("ark", "ark-compressed"):
        write_archive(folder / "ark", [("a", matrix), ("b", matrix[:2])], form=form)
        found[f"{form}.ark"] = (folder / "ark").read_bytes()
    for name, save in (("a.npy", np.save), ("a.npz", np.savez_compressed)):
        save(file := io.BytesIO(), matrix)
        found[name] = file.getvalue()
    for name, kind in {"a.wav": "WAV", "b.wav": "WAVEX", "a.sph": "NIST"}.items():
        soundfile.write(file := io.BytesIO(), np.sin(np.arange(300)) / 2, 8000, format=kind)
        found[name] = file.getvalue()
    return found


class Fuzzer:
    def __init__(self, folder):
        self.folder = folder
        own = {p.name: p.read_bytes() for p in sorted(RELEASED.iterdir()) if container.kind_of(p)}
        texts = {name: text.encode() for name, text in TEXTS.items()}
        self.samples = texts | _binary_samples(folder) | own
        aligned = partial(_use_lattices, foreign=Foreign(kaldi_model=folder / "model"))
        self._uses = {
            r"slf|lat|fst": [_use_lattices],
            r"^lat\.": [aligned],
            r"arpa|fst|model|kenlm|ngram": [_rescore],
            r"arpa|kenlm|ngram": [_walk_language_model, _convert_language_model],
            r"ctm|stm|trn|text$|TextGrid|^talk": [_use_words],
            r"graph": [_use_graph],
            r"(gmm|adapted|tdnn|tied|edge|product)\.model": [_decode],
            r"rules": [lambda path: read_lexicon(path).pronunciations("seats")],
            r"wav": [lambda path: list(live_blocks(Sound(path), 8000, None))],
        }

    def case(self, name, seed):
        """How many of the file's uses refused it."""
        chance, data = random.Random(f"{name} {seed}"), self.samples[name]
        if data.startswith(b"wfstfeat") and chance.random() < 0.95:
            data = damaged_records(data, chance)
        else:
            for _ in range(chance.choice([0, 1, 1, 1, 1, 1, 2, 2, 4])):
                is_text = name in TEXTS and chance.random() < 0.8
                data = damaged_text(data, chance) if is_text else damaged_bytes(data, chance)
        (path := self.folder / "case" / name).parent.mkdir(exist_ok=True)
        path.unlink(missing_ok=True)  # the last one may still be mapped
        path.write_bytes(data)
        matrices._opened_as_of.cache_clear()
        uses = [use for key, some in self._uses.items() if re.search(key, name) for use in some]
        n_refusals = 0
        for use in (summarize, *uses):
            try:
                use(path)
            except WfstfeatError:
                n_refusals += 1
        return n_refusals


def main(seconds, first_seed, names):
    logging.disable()
    warnings.simplefilter("ignore")
    faulthandler.enable()
    if "libasan" not in Path("/proc/self/maps").read_text():
        resource.setrlimit(resource.RLIMIT_AS, (4 << 30, 4 << 30))
    fuzzer, deadline = Fuzzer(Path(mkdtemp())), time.monotonic() + seconds
    print(f"After a crash or a hang, the case is named in {fuzzer.folder / 'last'}", flush=True)
    faults, n_cases = Counter(), 0
    for seed in count(first_seed):
        for name in names or fuzzer.samples:
            (fuzzer.folder / "last").write_text(f"{seed} {name}\n")
            faulthandler.dump_traceback_later(SECONDS_FOR_A_CASE, exit=True)
            try:
                fuzzer.case(name, seed)
            except Exception as error:
                frames = traceback.extract_tb(error.__traceback__)
                ours = [
                    f
                    for f in frames
                    if "site-packages" not in f.filename and "/lib/" not in f.filename
                ]
                place = f"{Path(ours[-1].filename).name}:{ours[-1].lineno}"
                faults[place] += 1
                if faults[place] == 1:
                    print(f"{seed} {name}: {place}: {error!r:.200}", flush=True)
            n_cases += 1
        if time.monotonic() > deadline:
            break
    print(f"{n_cases} cases, {faults.total()} faults in {len(faults)} places")
    return bool(faults)


if __name__ == "__main__":
    sys.exit(main(float(sys.argv[1]), int((sys.argv[2:] or [0])[0]), sys.argv[3:]))
