"""Finding a pretrained network's folder, on disk or on the Hugging Face hub.

Only configuration, vocabularies and safetensors weights are fetched. transformers is then given
the folder, so it never reaches the hub itself, and never meets a repository's code.
"""

import json
import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from wfstfeat.errors import WfstfeatError
from wfstfeat.neural import HUB_PREFIX, require_extra, without_language
from wfstfeat.settings import settings

log = logging.getLogger(__name__)

_WEIGHTS, _INDEX = "model.safetensors", "model.safetensors.index.json"
_SMALL_FILES = ["*.json", "*.txt", "*.model"]
_VOCABULARIES = ("vocab.json", "tokenizer.json", "vocab.txt", "*.model")


def first_line(error: BaseException) -> str:
    """Of a library's message, which may run to paragraphs."""
    return (str(error).strip().splitlines() or [type(error).__name__])[0].rstrip(". ")[:300]


def _read_json(path: Path) -> dict[str, Any]:
    try:
        table = json.loads(path.read_bytes())
    except (ValueError, RecursionError) as error:
        raise WfstfeatError(f"{path}: is not JSON ({error}); save the model again") from None
    if not isinstance(table, dict):
        raise WfstfeatError(f"{path}: is not a JSON object; save the model again")
    return table


def _has_weights(folder: Path) -> bool:
    """Whether the folder has all its weights, and all of them as safetensors."""
    names = {_WEIGHTS}
    if not (folder / _WEIGHTS).is_file() and (folder / _INDEX).is_file():
        shards = _read_json(folder / _INDEX).get("weight_map")
        names = set(map(str, shards.values())) if isinstance(shards, dict) else names
    return all(name.endswith(".safetensors") and (folder / name).is_file() for name in names)


@contextmanager
def _hub_errors(name: Path) -> Iterator[None]:
    from huggingface_hub import errors

    try:
        yield
    except errors.GatedRepoError:
        raise WfstfeatError(
            f"{name}: is gated; accept its terms on the hub, and run `hf auth login`"
        ) from None
    except (errors.RepositoryNotFoundError, errors.RevisionNotFoundError, errors.HFValidationError):
        raise WfstfeatError(
            f"{name}: is neither a folder nor a model on the hub; write hf:OWNER/NAME, and for a "
            "private model run `hf auth login`"
        ) from None
    except Exception as error:  # The hub's HTTP client has its own kinds.
        raise WfstfeatError(
            f"{name}: is not in the cache, and cannot be downloaded ({first_line(error)}); check "
            "the name and the connection, or give a folder that holds the model"
        ) from None


class NetworkFiles:
    """The files of `hf:NAME`, `hf:NAME@REVISION` or a folder, and then perhaps `:LANGUAGE`.

    The weights are fetched last, so that a model of the wrong kind is refused before then. A model
    that is whole in the cache is used without asking the hub.
    """

    def __init__(self, name: Path) -> None:
        require_extra(name)
        plain, self.language = without_language(Path(name.as_posix().removeprefix(HUB_PREFIX)))
        text = plain.as_posix()
        local = Path(os.path.expanduser(text))  # noqa: PTH111
        self.name = name
        self._repository = self._revision = ""
        if (local / "config.json").is_file():
            self.folder = local.absolute()
            self.portable_name = Path(":".join(filter(None, [str(self.folder), self.language])))
        else:
            self._repository, _, self._revision = text.partition("@")
            self.folder = self._cached() or self._download(_SMALL_FILES, shows_progress=False)
            self.portable_name = name  # by which another process finds the same model
        if not (self.folder / "config.json").is_file():
            raise WfstfeatError(f"{name}: has no config.json; give a model for transformers")
        self.config = _read_json(self.folder / "config.json")

    def _cached(self) -> Path | None:
        from huggingface_hub import try_to_load_from_cache

        with _hub_errors(self.name):
            config = try_to_load_from_cache(
                self._repository, "config.json", revision=self._revision or None
            )
        if not isinstance(config, str):
            return None
        folder = Path(config).parent
        has_vocabulary = any(any(folder.glob(pattern)) for pattern in _VOCABULARIES)
        return folder if has_vocabulary and _has_weights(folder) else None

    def _download(self, patterns: list[str], *, shows_progress: bool) -> Path:
        from huggingface_hub import snapshot_download
        from huggingface_hub import utils as hub

        had_bars = not hub.are_progress_bars_disabled()
        if had_bars and not shows_progress:
            hub.disable_progress_bars()
        try:
            with _hub_errors(self.name):
                folder = snapshot_download(
                    self._repository,
                    revision=self._revision or None,
                    allow_patterns=patterns,
                    ignore_patterns=["*/*"],
                )
        finally:
            if had_bars and not shows_progress:
                hub.enable_progress_bars()
        return Path(folder)

    def with_weights(self) -> Path:
        """The folder, once it holds the weights."""
        if self._repository and not _has_weights(self.folder):
            log.info(f"{self.name}: downloading its weights, which are then cached")
            is_quiet = settings().failed is not None and not settings().shows_progress
            patterns = [*_SMALL_FILES, "model*.safetensors"]
            self.folder = self._download(patterns, shows_progress=not is_quiet)
        if self.language:
            adapter = f"adapter.{self.language}.safetensors"
            if self._repository and not (self.folder / adapter).is_file():
                self._revision = self.folder.name  # the commit of the other files
                self._download([adapter], shows_progress=False)
            if not (self.folder / adapter).is_file():
                raise WfstfeatError(
                    f"{self.name}: has no {adapter}; give a language for which it has an adapter"
                )
        # A configuration may name another file of weights, which transformers would then prefer.
        other = str(self.config.get("transformers_weights") or _WEIGHTS)
        if not (_has_weights(self.folder) and other in (_WEIGHTS, _INDEX)):
            raise WfstfeatError(
                f"{self.name}: has no {_WEIGHTS}, and pickled weights can run code; if you trust "
                "them, load the model in transformers, call save_pretrained, and give that folder"
            )
        return self.folder

    @property
    def lasting_name(self) -> str:
        """A name that will still mean these files after the hub's model has been updated."""
        if not self._repository:
            return str(self.portable_name)
        pinned = f"{HUB_PREFIX}{self._repository}@{self.folder.name}"
        return ":".join(filter(None, [pinned, self.language]))

    @property
    def is_ctc(self) -> bool:
        from transformers.models.auto.modeling_auto import MODEL_FOR_CTC_MAPPING_NAMES

        return str(self.config.get("model_type")) in MODEL_FOR_CTC_MAPPING_NAMES

    @property
    def is_causal(self) -> bool:
        """Encoders such as BERT have a causal class too, but were not trained as one."""
        from transformers.models.auto.modeling_auto import MODEL_FOR_CAUSAL_LM_MAPPING_NAMES

        causal = MODEL_FOR_CAUSAL_LM_MAPPING_NAMES.get(str(self.config.get("model_type")))
        is_encoder = any("MaskedLM" in name for name in self.architectures)
        return bool(causal) and not (is_encoder or self.config.get("is_encoder_decoder"))

    @property
    def architectures(self) -> list[str]:
        listed = self.config.get("architectures")
        return list(map(str, listed)) if isinstance(listed, list) else []

    def refusal(self, wanted: str) -> WfstfeatError:
        """The error for a model of the wrong kind."""
        if "auto_map" in self.config and not (self.is_ctc or self.is_causal):
            return WfstfeatError(
                f"{self.name}: needs its repository's own code, which is never run; give {wanted}"
            )
        kind = (self.architectures or [self.config.get("model_type") or "model of no type"])[0]
        return WfstfeatError(f"{self.name}: is a {kind}; give {wanted}")
