"""What a file holds, in a few figures."""

from collections.abc import Callable
from pathlib import Path

from wfstfeat.errors import WfstfeatError
from wfstfeat.exchange.opening import lattices_in
from wfstfeat.formats.kinds import guess_kind
from wfstfeat.formats.language.binary_models import SPHINX_ADVICE
from wfstfeat.formats.speech.data_dir import is_data_dir
from wfstfeat.formats.storage.files import rereadable
from wfstfeat.formats.transcripts.word_files import textgrids_in, word_files_in
from wfstfeat.summary import other_files, own_files
from wfstfeat.summary.own_files import Summary

_SUMMARIZERS: dict[str, Callable[[Path], Summary]] = {
    "model": own_files.model,
    "graph": own_files.graph,
    "lattices": own_files.lattices,
    "pronunciations": own_files.pronunciations,
    "ngram": other_files.binary_language_model,
    "kenlm": other_files.binary_language_model,
    "arpa": other_files.arpa,
    "audio": other_files.audio,
    "data directory": other_files.data_directory,
    "feature-table": other_files.feature_table,
    "fst": other_files.fst,
    "jsgf": other_files.jsgf,
    "kaldi-model": other_files.kaldi_model,
    "lexicon": other_files.lexicon,
    "matrices": other_files.matrices,
    "recordings": other_files.recordings,
    "script": other_files.script,
    "segments": other_files.segments,
    "speakers": other_files.speakers,
    "subtitles": other_files.subtitles,
    "symbols": other_files.symbols,
    "text": other_files.text,
    "tokens": other_files.tokens,
    "transcripts": other_files.words,
    "weights": other_files.weights,
}
_NOT_READ = {
    "empty": "is empty; if it should not be, make or copy it again",
    "fsg": "is a grammar that Sphinx has compiled; give its JSGF source",
    "kaldi-tree": "is Kaldi's tree, which no command needs; give final.mdl and HCLG.fst",
    "kaldi-topology": "is Kaldi's topology, which no command needs; final.mdl holds a copy",
    "sphinx-lm": SPHINX_ADVICE,
    "tree": "is a cached prefix tree, which `decode --lm` finds by itself",
    "stage": "is a stage of a training; run that again to finish it",
}


def _kind_of_folder(folder: Path) -> str:
    if is_data_dir(folder):
        return "data directory"
    if textgrids_in(folder):
        return "transcripts"
    if lattices_in(folder):
        return "lattices"
    return "transcripts" if word_files_in(folder) else "data directory"


def summarize(path: Path, kind: str | None = None) -> Summary:
    with rereadable(path):
        kind = kind or (_kind_of_folder(path) if path.is_dir() else guess_kind(path))
        if kind not in _SUMMARIZERS:
            reason = _NOT_READ.get(kind, f"is a {kind} file of a later release; upgrade wfstfeat")
            raise WfstfeatError(f"{path}: {reason}")
        return {"kind": kind} | _SUMMARIZERS[kind](path)
