"""Systems that Kaldi trains on AN4, decoded by Kaldi and then imported and decoded here.

wfstfeat prepare an4 AN4_FOLDER -o DATA
python -m benchmarks.kaldi_systems DATA AN4_FOLDER/etc/an4.dic WORK   # needs Kaldi on the path
"""

import re
import sys
from collections import defaultdict
from pathlib import Path

import wfstfeat
from tests.kaldi_recipe import Recipe, ctm_rows
from tests.support import COMMAND, run

SYSTEMS = ("mono", "lda", "sat", "nnet3", "chain")


def trained(data: Path, dictionary: Path, work: Path) -> Recipe:
    lexicon = defaultdict(list)
    for line in dictionary.read_text().splitlines():
        word, phones = line.split(None, 1)
        lexicon[re.sub(r"\(\d\)", "", word)].append(phones)
    recipe = Recipe(work, lexicon, ["--use-energy=false", "--dither=0"], 400, 4000, 8)
    if not (work / "exp" / "chain" / "graph" / "HCLG.fst").exists():
        recipe.add_data("train", data / "train")
        recipe.add_data("test", data / "test")
        recipe.train_monophones()
        recipe.train_lda(40, splice_opts="--left-context=3 --right-context=3")
        recipe.train_sat()
        recipe.train_nnet3(96, 2)
        recipe.train_chain(96, 4)
    return recipe


def our_words(recipe: Recipe, system: str) -> list[tuple]:
    prefix = recipe.folder / system
    run("import-kaldi", *recipe.import_options(system), "-o", prefix)
    decode = f"{COMMAND} decode --graph {prefix}.graph --format ctm"
    if system in ("nnet3", "chain"):
        return ctm_rows(recipe(f"{recipe.scores(system)} | {decode} --beam 15 ark:-"))
    return ctm_rows(recipe(f"{decode} --model {prefix}.model data/test"))


def by_utterance(rows: list[tuple]) -> dict[str, str]:
    words = defaultdict(list)
    for key, _, _, word in rows:
        words[key].append(word)
    return {key: " ".join(some) for key, some in words.items()}


def main(data: Path, dictionary: Path, work: Path) -> None:
    recipe = trained(data, dictionary, work.resolve())
    keys = [line.split()[0] for line in (data / "test" / "text").read_text().splitlines()]
    print("system  Kaldi's errors  ours  same utterances  words with the same times")
    for system in SYSTEMS:
        recipe.decode(system)
        rows = recipe.timed_words(system), our_words(recipe, system)
        theirs, ours = (dict.fromkeys(keys, "") | by_utterance(some) for some in rows)
        errors = [wfstfeat.score(data / "test" / "text", one).errors for one in (theirs, ours)]
        same = f"{sum(theirs[key] == ours[key] for key in keys)}/{len(keys)}"
        timed = f"{len(set(rows[0]) & set(rows[1]))}/{len(rows[0])}"
        print(f"{system:6}  {errors[0]:14}  {errors[1]:4}  {same:>15}  {timed:>25}", flush=True)


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
