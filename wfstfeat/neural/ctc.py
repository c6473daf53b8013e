"""A pretrained CTC network: samples go in, and log probabilities of tokens come out."""

from collections.abc import Sequence
from contextvars import ContextVar
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import torch
import transformers

from wfstfeat.arrays import Floats, floats
from wfstfeat.errors import WfstfeatError
from wfstfeat.formats.language.tokens import Tokens
from wfstfeat.neural.files import NetworkFiles
from wfstfeat.neural.loading import (
    load_feature_extractor,
    load_model,
    load_tokenizer,
    reading,
    release_freed_memory,
    running,
)

_SHORTEST_SECONDS = 0.25  # Shorter audio is padded with silence, as convolutions need some length.
_MEASURED_SECONDS = 9.6  # a multiple of every usual frame shift
_BATCH_SECONDS = {"cpu": 16, "gpu": 160}  # of audio, with its padding
_LENGTH_METHODS = ("_get_feat_extract_output_lengths", "_get_subsampling_output_length")

_row_lengths: ContextVar[Sequence[int]] = ContextVar("row_lengths")


class _RowByRow(torch.nn.Module):  # type: ignore[misc]
    """Runs wav2vec2's convolutions on each row of a batch without its padding.

    The smaller models normalise over all the samples of a row, so padding would change the scores.
    """

    def __init__(self, convolutions: torch.nn.Module) -> None:
        super().__init__()
        self.convolutions = convolutions

    def forward(self, batch: torch.Tensor) -> torch.Tensor:
        rows = zip(batch, _row_lengths.get(), strict=True)
        frames = [self.convolutions(row[None, :length])[0].T for row, length in rows]
        return torch.nn.utils.rnn.pad_sequence(frames, batch_first=True).transpose(1, 2)


class CtcNetwork:
    """Threads share it. A pickle holds only its name, and loads the weights again."""

    def __init__(self, files: NetworkFiles) -> None:
        if not files.is_ctc:
            raise files.refusal("a CTC network, such as hf:facebook/wav2vec2-base-960h")
        self.name, self._portable_name = files.name, files.portable_name
        self._model = model = load_model(files, transformers.AutoModelForCTC)
        self._extractor, tokenizer = load_feature_extractor(files), load_tokenizer(files)
        self.sample_rate = int(self._extractor.sampling_rate)
        self._shortest = round(_SHORTEST_SECONDS * self.sample_rate)
        kind_of_device = "cpu" if model.device.type == "cpu" else "gpu"
        self.batch_samples = _BATCH_SECONDS[kind_of_device] * self.sample_rate
        methods = (getattr(model, name, None) for name in _LENGTH_METHODS)
        self._output_length = next(filter(None, methods), None)
        if hasattr(model.base_model, "feature_extractor"):
            model.base_model.feature_extractor = _RowByRow(model.base_model.feature_extractor)
        with reading(files, "configuration"):
            more = round(_MEASURED_SECONDS * self.sample_rate)
            added = self._n_frames(self.sample_rate + more) - self._n_frames(self.sample_rate)
            self.frame_samples = round(more / added)
            self.tokens = self._read_tokens(tokenizer)

    def __reduce__(self) -> tuple[Any, ...]:
        return _reopened, (self._portable_name,)

    def _read_tokens(self, tokenizer: Any) -> Tokens:
        """A column that the tokenizer does not know gets a name that is never part of a word."""
        config = self._model.config
        known = {column: name for name, column in tokenizer.get_vocab().items()}
        names = [known.get(column, f"<unused{column}>") for column in range(config.vocab_size)]
        if getattr(tokenizer, "do_lower_case", False):
            names = [name.lower() for name in names]
        # The loss takes the blank from the configuration, and decoding from the tokenizer. In
        # converted models the two may differ, and then the one that silence favours is right.
        stated = {config.pad_token_id, tokenizer.pad_token_id}
        blanks = [column for column in range(len(names)) if column in stated]
        if len(blanks) != 1:
            [scores] = self._run([self._noise(1.0, 0.001)])
            blanks = sorted(blanks or range(len(names)), key=lambda c: -scores[:, c].sum())
        delimiter = str(getattr(tokenizer, "word_delimiter_token", None))
        special = frozenset(tokenizer.all_special_tokens) - {delimiter}
        stated_delimiter = delimiter if delimiter in names else None
        return Tokens(self.name, tuple(names), blanks[0], stated_delimiter, special)

    def _noise(self, seconds: float, level: float = 0.1) -> Floats:
        n_samples = round(seconds * self.sample_rate)
        return floats(np.random.default_rng(n_samples).normal(0, level, n_samples))

    def _features(self, samples: Floats) -> dict[str, torch.Tensor]:
        """The model's inputs for one recording, without the batch's dimension."""
        batch = self._extractor(
            samples, sampling_rate=self.sample_rate, return_attention_mask=True, return_tensors="pt"
        )
        return {name: tensor[0] for name, tensor in batch.items()}

    def _n_frames(self, n_samples: int) -> int:
        samples = self._noise(n_samples / self.sample_rate)
        if not self._output_length:
            return len(self._run([samples])[0])
        length = len(self._features(samples)[self._model.main_input_name])
        return int(self._output_length(torch.tensor([length]))[0])

    def _run(self, recordings: Sequence[Floats]) -> list[Floats]:
        model, rows = self._model, [self._features(samples) for samples in recordings]
        lengths = [len(row[model.main_input_name]) for row in rows]
        _row_lengths.set(lengths)
        with running(self.name):
            batch = {
                name: torch.nn.utils.rnn.pad_sequence([row[name] for row in rows], True)
                for name in rows[0]
            }
            logits = model(**{name: value.to(model.device) for name, value in batch.items()}).logits
            scores = logits.float().log_softmax(dim=-1).cpu().numpy()
        if len(set(lengths)) == 1 or not self._output_length:
            return list(scores)
        n_frames = self._output_length(torch.tensor(lengths)).tolist()
        return [row[:length] for row, length in zip(scores, n_frames, strict=True)]

    @cached_property
    def ignores_padding(self) -> bool:
        """Whether a recording gets the same scores beside a longer one.

        A trial tells. It has several lengths, because subsampling may let the padding into the
        last frame of only some.
        """
        lengths = [self._shortest + n * self.frame_samples // 2 for n in (0, 1, 2, 3, 8)]
        rows = [self._noise(length / self.sample_rate) for length in lengths]
        pairs = zip(self._run(rows), (self._run([row])[0] for row in rows[:-1]), strict=False)
        return all(a.shape == b.shape and np.allclose(a, b, 1e-3, 2e-3) for a, b in pairs)

    def log_scores(self, recordings: Sequence[Floats]) -> list[Floats]:
        """Score one batch of samples from -1 to 1. Each result is frames x tokens."""
        rows = [np.pad(row, (0, max(self._shortest - len(row), 0))) for row in recordings]
        if len(set(map(len, rows))) == 1 or self.ignores_padding:
            scores = self._run(rows)
        else:
            scores = [self._run([row])[0] for row in rows]
        release_freed_memory()
        if not all(np.isfinite(matrix).all() for matrix in scores):
            raise WfstfeatError(f"{self.name}: gives scores that are NaN; check its weights")
        return [
            matrix[: len(row) // self.frame_samples] if len(row) < self._shortest else matrix
            for matrix, row in zip(scores, recordings, strict=True)
        ]


def _reopened(name: Path) -> CtcNetwork:
    return CtcNetwork(NetworkFiles(name))
