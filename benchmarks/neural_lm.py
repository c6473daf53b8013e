"""Rescoring with SmolLM2-135M: the lattice stream beside n-best lists.

    python benchmarks/neural_lm.py LM CORPORA SYSTEM...

CORPORA is as for ctc.py. A system is `lattice`, `wide` for the same after a wider search, or a
number for an n-best list of that length. Each system's weights are tuned on the two dev sets
together. The lists get the same model and the same prompt. The prompt is computed once, a list is
one batch, and a list of one sentence is skipped. Times are CPU seconds on one thread.
"""

import copy
import re
import sys
import time
from collections.abc import Callable
from pathlib import Path

import torch
import transformers

import wfstfeat
from wfstfeat.formats.transcripts.tables import read_transcripts
from wfstfeat.neural.language import TRANSCRIPT_PROMPT

MODEL = "HuggingFaceTB/SmolLM2-135M"
DEV_SETS = ("test-clean/dev", "commonvoice/dev")
TEST_SETS = ("test-clean/test", "commonvoice/test")
WIDE = {"beam": 18, "max_active": 500, "lattice_beam": 14}


def list_scorer() -> Callable[[list[str]], list[float]]:
    tokenizer = transformers.AutoTokenizer.from_pretrained(MODEL)
    model = transformers.AutoModelForCausalLM.from_pretrained(MODEL, dtype=torch.float32)
    prompt = [tokenizer.bos_token_id, *tokenizer.encode(TRANSCRIPT_PROMPT)]
    texts = tokenizer.batch_decode([[token] for token in range(len(tokenizer))])
    ends = [tokenizer.eos_token_id, *(t for t, s in enumerate(texts) if re.match("[.?!\n]", s))]
    with torch.inference_mode():
        model(torch.tensor([prompt[:-1]]), past_key_values=(first := transformers.DynamicCache()))

    @torch.inference_mode()
    def score(sentences: list[str]) -> list[float]:
        if len(sentences) == 1:
            return [0.0]
        rows = [torch.tensor([prompt[-1], *tokenizer.encode(one.lower())]) for one in sentences]
        cache = copy.deepcopy(first)
        cache.batch_repeat_interleave(len(rows))
        batch = torch.nn.utils.rnn.pad_sequence(rows, batch_first=True)
        logs = model(batch, past_key_values=cache).logits.log_softmax(dim=-1)
        return [
            float(one[range(len(row) - 1), row[1:]].sum() + one[len(row) - 1, ends].logsumexp(0))
            for one, row in zip(logs, rows, strict=True)
        ]

    return score


def main() -> None:
    lm, corpora = map(Path, sys.argv[1:3])
    torch.set_num_threads(1)
    references = {
        key: " ".join(words)
        for name in DEV_SETS
        for key, words in read_transcripts(corpora / name / "text").items()
    }
    print(f"| system | {' | '.join(DEV_SETS + TEST_SETS)} | CPU seconds | weights |")
    print("| --- " * 7 + "|")
    for system in ("first pass", *sys.argv[3:]):
        search = WIDE if system == "wide" else {}
        recognizer = wfstfeat.Recognizer(
            tokens=corpora / DEV_SETS[0] / "vocab.json", lm=lm, **search
        )
        if system.isdecimal():
            rescorer = wfstfeat.Rescorer({"nlm": list_scorer()}, paths=int(system))
        else:
            rescorer = wfstfeat.Rescorer({} if system == "first pass" else {"nlm": f"hf:{MODEL}"})
        first = {
            s: recognizer.decode_all(corpora / s / "wav2vec2.npz") for s in DEV_SETS + TEST_SETS
        }
        rescorer.rescore(first[DEV_SETS[0]][0])  # loads the model
        began = time.process_time()
        second = {name: list(map(rescorer.rescore, results)) for name, results in first.items()}
        seconds = time.process_time() - began
        dev = [result for name in DEV_SETS for result in second[name]]
        weights = {} if system == "first pass" else wfstfeat.tune(dev, references)
        weighed = wfstfeat.Rescorer(weights=weights).rescore
        rates = (wfstfeat.score(corpora / s, list(map(weighed, second[s]))).wer for s in second)
        cells = [system, *(f"{rate:.2f}" for rate in rates), f"{seconds:.0f}"]
        cells.append(",".join(f"{name}={weight:.2f}" for name, weight in weights.items()))
        print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
