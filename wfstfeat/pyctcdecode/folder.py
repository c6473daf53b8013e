"""A saved decoder: alphabet.json, and language_model/ with a model, attrs.json and unigrams.txt."""

import codecs
import json
import logging
import os
import shutil
from pathlib import Path

from wfstfeat.api import checks
from wfstfeat.errors import FileError, WfstfeatError, some_of
from wfstfeat.formats.storage.files import read_lines, read_text
from wfstfeat.formats.storage.outputs import hidden_beside, write_text
from wfstfeat.pyctcdecode.alphabet import Alphabet
from wfstfeat.pyctcdecode.language_model import LanguageModel, Params

log = logging.getLogger(__name__)

ALPHABET, MODEL_FOLDER = "alphabet.json", "language_model"
_PARAMS, _UNIGRAMS = "attrs.json", "unigrams.txt"


class FolderExistsError(FileError, FileExistsError):
    pass


def _read_params(path: Path) -> Params:
    text = read_text(path)
    try:
        return Params(**json.loads(text)).checked()
    except (ValueError, TypeError, RecursionError, WfstfeatError) as error:
        keys = ", ".join(Params._fields)
        raise WfstfeatError(f"{path}: must be JSON with just the keys {keys} ({error})") from None


def _read_language_model(folder: Path, encoding: str | None) -> LanguageModel:
    names = sorted(name for name in os.listdir(folder) if not name.startswith((".", "__")))
    models = [name for name in names if name not in (_PARAMS, _UNIGRAMS)]
    if len(names) != 3 or len(models) != 1:
        raise WfstfeatError(
            f"{folder}: holds {some_of(names) or 'nothing'}; it must hold {_PARAMS}, {_UNIGRAMS} "
            "and one language model"
        )
    try:
        encoding = encoding and codecs.lookup(encoding).name
    except (LookupError, TypeError):
        raise checks.misuse("unigram_encoding", encoding, "an encoding such as utf-8") from None
    unigrams = [word for _, word in read_lines(folder / _UNIGRAMS, declared_encoding=encoding)]
    return LanguageModel(folder / models[0], unigrams, *_read_params(folder / _PARAMS))


def read_decoder(folder: Path, encoding: str | None) -> tuple[Alphabet, LanguageModel | None]:
    """Other files in the folder, such as a network's, are left alone."""
    others = {name for name in os.listdir(folder) if not name.startswith((".", "__"))}
    if ALPHABET not in others:
        raise WfstfeatError(f"{folder}: has no {ALPHABET}; give a folder that save_to_dir wrote")
    text = "\n".join(line for _, line in read_lines(folder / ALPHABET, compose_accents=False))
    try:
        alphabet = Alphabet.loads(text)
    except WfstfeatError as error:
        raise WfstfeatError(f"{folder / ALPHABET}: {error}") from None
    if MODEL_FOLDER in others:
        return alphabet, _read_language_model(folder / MODEL_FOLDER, encoding)
    if len(others) > 1:
        log.warning(f"{folder}: has no {MODEL_FOLDER}/, so the decoder has no language model")
    return alphabet, None


def write_decoder(folder: Path, alphabet: Alphabet, model: LanguageModel | None) -> None:
    """The model's folder appears whole or not at all. An older one is never replaced."""
    if (target := folder / MODEL_FOLDER).exists():
        raise FolderExistsError(f"{target}: exists; remove it, or save to another folder")
    folder.mkdir(parents=True, exist_ok=True)
    if model:
        draft = hidden_beside(target, f"{os.urandom(4).hex()}.tmp")
        try:
            write_text(draft / _PARAMS, json.dumps(model.params._asdict()))
            write_text(draft / _UNIGRAMS, "".join(f"{word}\n" for word in model.unigrams()))
            shutil.copyfile(model.path, draft / model.path.name)
            draft.rename(target)
        finally:
            shutil.rmtree(draft, ignore_errors=True)
    write_text(folder / ALPHABET, alphabet.dumps())
