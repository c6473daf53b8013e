"""Loading a network with transformers, quietly, and on the best device."""

import ctypes
import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from threading import RLock
from typing import Any

import torch
import transformers

from wfstfeat.errors import WfstfeatError, some_of
from wfstfeat.neural.files import NetworkFiles, first_line

_SAFELY = {"local_files_only": True, "trust_remote_code": False}
_ONLY_FOR_TRAINING = ("masked_spec_embed",)

_malloc_trim = getattr(ctypes.CDLL(None), "malloc_trim", None) if sys.platform == "linux" else None
_loading = RLock()  # transformers changes global state while it loads a model


def best_device() -> torch.device:
    """WFSTFEAT_DEVICE if that is set, and otherwise a GPU where there is one."""
    if name := os.environ.get("WFSTFEAT_DEVICE"):
        try:
            return torch.zeros(1, device=name).device
        except (RuntimeError, AssertionError, ImportError) as error:
            raise WfstfeatError(
                f"WFSTFEAT_DEVICE: torch cannot use {name} ({first_line(error)}); set it to cpu, "
                "cuda, cuda:1 or mps"
            ) from None
    if torch.cuda.is_available():
        return torch.device("cuda")
    return torch.device("mps" if torch.backends.mps.is_available() else "cpu")


@contextmanager
def reading(files: NetworkFiles, part: str) -> Iterator[None]:
    """Silence transformers' notes on what it loads, and turn its failures into one line."""
    messages: Any = transformers.utils.logging
    with _loading, warnings.catch_warnings(action="ignore"):
        verbosity, had_bars = messages.get_verbosity(), messages.is_progress_bar_enabled()
        messages.set_verbosity_error()
        messages.disable_progress_bar()
        try:
            yield
        except (WfstfeatError, MemoryError):
            raise
        except Exception as error:  # transformers, tokenizers and safetensors have many kinds
            raise WfstfeatError(
                f"{files.name}: its {part} cannot be loaded ({first_line(error)}); give a whole "
                "model, saved with its tokenizer or processor by save_pretrained"
            ) from None
        finally:
            messages.set_verbosity(verbosity)
            if had_bars:
                messages.enable_progress_bar()


def load_tokenizer(files: NetworkFiles) -> Any:
    language = {"target_lang": files.language} if files.language else {}
    with reading(files, "tokenizer"):
        # A tokenizer of phonemes would otherwise need espeak, which only encoding uses.
        return transformers.AutoTokenizer.from_pretrained(
            files.folder, do_phonemize=False, **language, **_SAFELY
        )


def load_feature_extractor(files: NetworkFiles) -> Any:
    loader: Any = transformers.AutoFeatureExtractor
    with reading(files, "feature extractor"):
        return loader.from_pretrained(files.folder, **_SAFELY)


def load_model(files: NetworkFiles, loader: Any) -> Any:
    """The model in 32-bit floats, so that every device gives nearly the same scores."""
    folder, device = files.with_weights(), best_device()
    options = {"use_safetensors": True, "dtype": torch.float32, "output_loading_info": True}
    with reading(files, "weights"):
        # The attention is named here, because a configuration may name one that is downloaded.
        try:
            model, report = loader.from_pretrained(
                folder, attn_implementation="sdpa", **options, **_SAFELY
            )
        except ValueError:
            model, report = loader.from_pretrained(
                folder, attn_implementation="eager", **options, **_SAFELY
            )
        missing = [key for key in report["missing_keys"] if not key.endswith(_ONLY_FOR_TRAINING)]
        if missing:
            raise WfstfeatError(
                f"{files.name}: has no weights for {some_of(sorted(missing), 3)}; give a model "
                "that was trained with its output layer"
            )
        if files.language:
            model.load_adapter(files.language, use_safetensors=True, local_files_only=True)
        return model.to(device).eval()


def release_freed_memory() -> None:
    """Give the heap's free pages back to the system, where the C library is glibc.

    torch caches a small plan for each new length of a convolution's input. Those plans lie between
    the freed activations, so without this the process grows by tens of megabytes for each length.
    """
    if _malloc_trim:
        _malloc_trim(0)


@contextmanager
def running(name: object) -> Iterator[None]:
    try:
        with torch.inference_mode():
            yield
    except torch.OutOfMemoryError:
        raise WfstfeatError(
            f"{name}: does not fit in the GPU's memory; use fewer jobs, or set WFSTFEAT_DEVICE=cpu"
        ) from None
