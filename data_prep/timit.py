"""TIMIT (LDC93S1), set up for phone recognition as Lee and Hon did."""

from pathlib import Path

from wfstfeat.data_prep.corpus import Split, find_audio
from wfstfeat.errors import WfstfeatError
from wfstfeat.formats.speech.data_dir import Utterance
from wfstfeat.formats.storage.files import read_lines
from wfstfeat.formats.transcripts.ctm import TimeMark

# The corpus's own core test set, and the development set of Halberstadt's thesis.
_CORE_TEST = """mdab0 mwbt0 felc0 mtas1 mwew0 fpas0 mjmp0 mlnt0 fpkt0 mlll0 mtls0 fjlm0 mbpm0 mklt0
    fnlp0 mcmj0 mjdh0 fmgd0 mgrt0 mnjm0 fdhc0 mjln0 mpam0 fmld0"""
_DEV = """fadg0 faks0 fcal1 fcmh0 fdac1 fdms0 fdrw0 fedw0 fgjd0 fjem0 fjmg0 fjsj0 fkms0 fmah0 fmml0
    fnmr0 frew0 fsem0 majc0 mbdg0 mbns0 mbwm0 mcsh0 mdlf0 mdls0 mdvc0 mers0 mgjf0 mglb0 mgwt0 mjar0
    mjfc0 mjsw0 mmdb1 mmdm2 mmjr0 mmwh0 mpdf0 mrcs0 mreb0 mrjm4 mrjr0 mroa0 mrtk0 mrws1 mtaa0 mtdt0
    mteb0 mthc0 mwjg0"""
_TEST_PARTS = dict.fromkeys(_CORE_TEST.split(), "test") | dict.fromkeys(_DEV.split(), "dev")

# This maps the 61 phones to the 48 that are modelled. grammars/timit-39.map maps those to the 39
# that are scored.
_KEPT = """aa ae ah ao aw ax ay b ch d dh dx eh el en epi er ey f g hh ih ix iy jh k l m n ng ow oy
    p r s sh t th uh uw v w y z zh"""
_MERGED = {"ax-h": "ax", "axr": "er", "em": "m", "eng": "ng", "nx": "n", "hv": "hh", "ux": "uw"}
_TO_48 = (
    {phone: phone for phone in _KEPT.split()}
    | _MERGED
    | dict.fromkeys(("bcl", "dcl", "gcl"), "vcl")
    | dict.fromkeys(("pcl", "tcl", "kcl"), "cl")
    | {"h#": "sil", "pau": "sil", "q": ""}
)
_SAMPLE_RATE = 16000


def _read_phones(path: Path) -> list[TimeMark]:
    marks = []
    for number, line in read_lines(path):
        try:
            first, last, label = line.split()
            mark = TimeMark(
                int(first) / _SAMPLE_RATE, int(last) / _SAMPLE_RATE, _TO_48[label.lower()]
            )
        except (ValueError, KeyError):
            raise WfstfeatError(
                f"{path}:{number}: expected two sample numbers and one of TIMIT's 61 phones, "
                f"found {line!r}"
            ) from None
        if mark.label:
            marks.append(mark)
    return marks


def read_timit(root: Path) -> dict[str, Split]:
    """Each phone is a word. The SA sentences, which every speaker reads, are left out.

    `test` is the core set, and `test-full` has all the test speakers, the development ones too.
    """
    splits = {name: Split() for name in ("train", "dev", "test", "test-full")}
    for path in sorted(root.rglob("[sS][iIxX]*.[pP][hH][nN]")):
        part, _, speaker = (folder.lower() for folder in ("", "", "", *path.parts)[-4:-1])
        if part not in ("train", "test"):
            continue
        key, marks = f"{speaker}_{path.stem.lower()}", _read_phones(path)
        utterance = Utterance(key, speaker, key, find_audio(path.with_suffix("")))
        names = ["train"] if part == "train" else ["test-full", _TEST_PARTS.get(speaker)]
        for name in filter(None, names):
            if key in splits[name].transcripts:
                raise WfstfeatError(f"{path}: is a second copy of {key}; name one copy's folder")
            splits[name].add(utterance, [mark.label for mark in marks if mark.label != "sil"])
            splits[name].phones[key] = marks
    if not any(split.utterances for split in splits.values()):
        raise WfstfeatError(f"{root}: has no TRAIN/DR*/SPEAKER/*.PHN; name the top folder of TIMIT")
    splits["train"].lexicon = {
        phone: phone for phone in _TO_48.values() if phone not in ("", "sil")
    }
    return {name: split for name, split in splits.items() if split.utterances}
