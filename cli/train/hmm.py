"""The two kinds of HMM that have Gaussians, which share most of their options."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import click

from wfstfeat import WfstfeatError
from wfstfeat.cli import options

if TYPE_CHECKING:
    from wfstfeat.acoustics.model import Model
    from wfstfeat.formats.language.lexicon import Lexicon
    from wfstfeat.training.corpus import Aligned, Corpus
    from wfstfeat.training.gaussian.gmm_hmm import HmmOptions

_FRAMES_PER_STATE = 3.0
_shared_options = options.together(
    options.data,
    options.lexicon,
    click.option(
        "--features",
        "detectors_path",
        type=options.PATH,
        show_default="MFCCs",
        help="Train on the outputs of these detectors, which the new model then contains.",
    ),
    click.option(
        "--observe",
        type=click.Choice(["posteriors", "logits", "joint"]),
        show_default="posteriors for gmm, logits for tied-mixture",
        help="Of --features: 13 principal components of the posteriors, with deltas; the outputs "
        "before the softmax; or those beside the detectors' own inputs.",
    ),
    click.option(
        "--select",
        type=click.IntRange(1),
        metavar="N",
        help="Keep N dimensions, by backward elimination, and print which.",
    ),
    click.option(
        "--splice",
        type=click.IntRange(1, 16),
        metavar="N",
        help="In place of deltas, take N frames to each side, and then --lda 40.",
    ),
    click.option(
        "--lda",
        type=click.IntRange(1),
        metavar="N",
        help="Keep N linear discriminants. For diagonal Gaussians, MLLT follows.",
    ),
    click.option(
        "--adapt",
        is_flag=True,
        help="Adapt to each speaker by fMLLR, in use too. On MFCCs it implies --splice 3.",
    ),
    click.option(
        "--context",
        type=click.Choice(["mono", "tri"]),
        default="tri",
        help="Monophones, or cross-word triphones tied by a decision tree.",
    ),
    click.option(
        "--aligner",
        "aligner_path",
        type=options.PATH,
        show_default="--tree, the detectors, or a flat start",
        help="Start from this model's alignments.",
    ),
    click.option(
        "--tree",
        "tree_path",
        type=options.PATH,
        help="Take this model's states, so that the two share graphs and can be combined.",
    ),
    click.option(
        "--states",
        type=click.IntRange(1),
        show_default="by the amount of speech",
        help="Tied triphone states at most.",
    ),
    click.option(
        "--frames-per-state",
        type=options.Number(1, 100),
        show_default=f"as in --aligner for gmm, {_FRAMES_PER_STATE:g} for tied-mixture",
        help="Give each phone its mean duration over this in states, from 2 to 8.",
    ),
    click.option(
        "--word-positions/--no-word-positions",
        default=True,
        help="Let a phone's states depend on its place in the word. Not for phone recognition.",
    ),
    options.deltas(),
    options.normalize,
    options.sample_rate,
    options.seed,
    options.output_file,
    options.jobs,
    options.cluster,
    options.speech,
)


@dataclass(frozen=True)
class _Arguments:
    data: Path
    lexicon_path: Path
    detectors_path: Path | None
    observe: Literal["posteriors", "logits", "joint"] | None
    select: int | None
    splice: int | None
    lda: int | None
    adapt: bool
    context: Literal["mono", "tri"]
    aligner_path: Path | None
    tree_path: Path | None
    states: int | None
    frames_per_state: float | None
    word_positions: bool
    deltas: str | None
    normalize: Literal["speaker", "utterance", "none"] | None
    sample_rate: int | None
    seed: int
    output: Path
    jobs: int
    cluster: str | None

    def __post_init__(self) -> None:
        if self.detectors_path:
            options.refuse_given(
                ["deltas", "splice", "normalize", "sample_rate"], "is fixed by --features"
            )
        else:
            options.refuse_given(["observe"], "needs --features")
        if self.tree_path:
            fixed = ["context", "states", "frames_per_state", "word_positions"]
            options.refuse_given(fixed, "is fixed by --tree")
        if self.select and (self.lda or self.splice):
            raise click.UsageError("Give either --select, or --lda or --splice.")
        if self.splice:
            options.refuse_given(["deltas"], "and --splice exclude each other")

    def _models(self) -> "tuple[Model | None, Model | None, Model | None]":
        """The detectors, the tree's owner and the aligner."""
        from wfstfeat.acoustics.model import Model

        paths = (self.detectors_path, self.tree_path, self.aligner_path)
        detectors, tree, aligner = (Model.load(path) if path else None for path in paths)
        aligner = aligner or tree or detectors
        if (
            tree
            and aligner
            and tree.require_inventory().phones != aligner.require_inventory().phones
        ):
            raise WfstfeatError(
                f"{aligner.name}: has other phones than {tree.name}; leave out --aligner"
            )
        return detectors, tree, aligner

    def prepared(self, is_diagonal: bool) -> "tuple[Corpus, Lexicon, HmmOptions, Aligned | None]":
        from wfstfeat.acoustics.features.steps import Deltas, Selection
        from wfstfeat.formats.language.lexicon import read_lexicon
        from wfstfeat.training.corpus import Corpus, align_corpus, mfcc_front_end, read_training_set
        from wfstfeat.training.gaussian.gmm_hmm import HmmOptions, HmmTrainer, speller_for
        from wfstfeat.training.gaussian.transforms import SPLICE, Transforms
        from wfstfeat.training.papers import observations

        lexicon = read_lexicon(self.lexicon_path)
        utterances, transcripts = read_training_set(self.data, lexicon)
        detectors, tree, aligner = self._models()
        if detectors:
            front_end = observations.observing(detectors, self.observe or "posteriors")
        elif tree and not (self.normalize or self.sample_rate):
            theirs = tree.require_front_end()
            front_end = mfcc_front_end(utterances, theirs.normalization, theirs.mfcc.sample_rate)
        else:
            front_end = mfcc_front_end(utterances, self.normalize or "speaker", self.sample_rate)
        if self.deltas:
            front_end = replace(front_end, steps=(Deltas.named(self.deltas),))
        workers = options.workers(self.jobs, self.cluster)
        settings = HmmOptions(
            self.context,
            self.states,
            word_positions=self.word_positions,
            seed=self.seed,
            jobs=workers,
            tree=tree.require_inventory() if tree else None,
            frames_per_state=self.frames_per_state,
        )
        corpus = Corpus.extract(self.data, utterances, transcripts, front_end, workers)
        start = align_corpus(corpus, aligner, lexicon, workers) if aligner else None
        corpus = observations.feature_observations(corpus) if front_end.detectors else corpus
        if self.select or self.lda or self.splice or self.adapt:
            trainer = HmmTrainer(corpus, speller_for(lexicon, start), settings)
            start = start or trainer.first_alignments()
            is_rough = self.adapt and not start.inventory.uses_neighbours
            classes = trainer.tied_states(start) if is_rough else start
            is_plain = not (self.detectors_path or self.deltas or self.select)
            reach = self.splice or (SPLICE if self.adapt and is_plain else 0)
            wanted = Transforms(reach, self.select, self.lda, is_diagonal or self.adapt, self.adapt)
            corpus = wanted.learned(corpus, classes, self.seed, workers)
            for step in corpus.front_end.steps if self.select else ():
                if isinstance(step, Selection):
                    click.echo(" ".join(step.names), err=str(self.output) == "-")
        return corpus, lexicon, settings, start


@click.command()
@click.option(
    "--gaussians",
    type=click.IntRange(1),
    show_default="by the amount of speech",
    help="Gaussians in all. More are slower, and need more speech.",
)
@click.option(
    "--mixtures", type=click.IntRange(1), help="Gaussians for each state, in place of --gaussians."
)
@_shared_options
def gmm(gaussians: int | None, mixtures: int | None, **shared: Any) -> None:
    """Train HMMs with Gaussian mixtures.

    \b
    Examples:
      wfstfeat train gmm data/train --lexicon an4.dic -o tri.model
      wfstfeat train gmm data/train --lexicon an4.dic --aligner tri.model --adapt -o sat.model
    """
    if gaussians and mixtures:
        raise click.UsageError("Give either --gaussians or --mixtures.")
    arguments = _Arguments(**shared)

    from wfstfeat.training.gaussian.gmm_hmm import train_gmm

    corpus, lexicon, settings, start = arguments.prepared(is_diagonal=True)
    settings = replace(settings, gaussians=gaussians, mixtures=mixtures)
    train_gmm(corpus, lexicon, settings, start).save(arguments.output)


@click.command("tied-mixture")
@click.option(
    "--gaussians",
    type=click.IntRange(1),
    default=256,
    help="In the codebook, at most. More are slower, and need more speech.",
)
@click.option(
    "--covariance",
    type=click.Choice(["full", "diagonal"]),
    default="full",
    help="diagonal is quicker, and suits only features that are hardly correlated.",
)
@click.option(
    "--top",
    type=click.IntRange(1),
    default=8,
    help="Count this many of a frame's likeliest Gaussians. More are slower and more exact.",
)
@_shared_options
def tied_mixture(gaussians: int, covariance: str, top: int, **shared: Any) -> None:
    """Train semi-continuous HMMs, whose states share one codebook of Gaussians.

    \b
    Examples:
      wfstfeat train tied-mixture data/train --lexicon an4.dic -o mfcc.model
      wfstfeat train tied-mixture data/train --lexicon an4.dic --tree mfcc.model \\
          --features mlp.model -o af.model
    """
    shared["observe"] = shared["observe"] or "logits"
    shared["frames_per_state"] = shared["frames_per_state"] or _FRAMES_PER_STATE
    arguments = _Arguments(**shared)

    from wfstfeat.training.papers.tied import CodebookOptions, train_tied

    corpus, lexicon, settings, start = arguments.prepared(covariance == "diagonal")
    codebook = CodebookOptions(gaussians, covariance == "full", top)
    train_tied(corpus, lexicon, settings, codebook, start).save(arguments.output)
