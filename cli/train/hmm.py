"""`train gmm` and `train tied-mixture`, which have most of their options in common."""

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
    from wfstfeat.training.papers.observations import Observed

_FRAMES_PER_STATE = 3.0
_FEATURE_DISCRIMINANTS = 24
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
        type=click.Choice(["log-posteriors", "posteriors", "logits", "joint"]),
        show_default="for gmm, log-posteriors, or posteriors with --lda or --select; for "
        "tied-mixture, logits",
        help="What to take from --features: the log posteriors, by default with --lda 24; 13 "
        "principal components of the posteriors, with deltas, as in Rose and Momayyez; the logits; "
        "or the logits together with the detectors' inputs.",
    ),
    click.option(
        "--select",
        type=click.IntRange(1),
        metavar="N",
        help="Keep N dimensions, chosen by backward elimination, and print their names.",
    ),
    click.option(
        "--splice",
        type=click.IntRange(1, 16),
        metavar="N",
        help="Splice N frames on each side in place of deltas, and then apply --lda 40.",
    ),
    click.option(
        "--lda",
        type=click.IntRange(1),
        metavar="N",
        help="Reduce to N dimensions by LDA. With diagonal Gaussians, MLLT follows.",
    ),
    click.option(
        "--adapt",
        is_flag=True,
        help="Adapt to each speaker by fMLLR, in training and in decoding. On MFCCs this implies "
        "--splice 3.",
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
        help="Use this model's decision tree, so that the two models share graphs and can be "
        "combined.",
    ),
    click.option(
        "--states",
        type=click.IntRange(1),
        show_default="by the amount of speech",
        help="The maximum number of tied triphone states.",
    ),
    click.option(
        "--frames-per-state",
        type=options.Number(1, 100),
        show_default=f"as in --aligner for gmm, {_FRAMES_PER_STATE:g} for tied-mixture",
        help="Set each phone's number of states to its mean duration in frames divided by this, "
        "between 2 and 8.",
    ),
    click.option(
        "--word-positions/--no-word-positions",
        default=True,
        help="Use position-dependent phones. Turn this off for phone recognition.",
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
    observe: "Observed | None"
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

    @property
    def _observed(self) -> "Observed | None":
        if not self.detectors_path:
            return None
        return self.observe or ("posteriors" if self.lda or self.select else "log-posteriors")

    def _models(self) -> "tuple[Model | None, Model | None, Model | None]":
        """Load the models of --features, --tree and --aligner."""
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
        """Compute the features and any first alignments, with all transforms applied."""
        from wfstfeat.acoustics.features.steps import Deltas
        from wfstfeat.formats.language.lexicon import read_lexicon
        from wfstfeat.training.corpus import Corpus, align_corpus, mfcc_front_end, read_training_set
        from wfstfeat.training.gaussian.gmm_hmm import HmmOptions, HmmTrainer, speller_for
        from wfstfeat.training.papers import observations

        lexicon = read_lexicon(self.lexicon_path)
        utterances, transcripts = read_training_set(self.data, lexicon)
        detectors, tree, aligner = self._models()
        if detectors and self._observed:
            front_end = observations.observing(detectors, self._observed)
        elif tree and not (self.normalize or self.sample_rate):
            tree_front_end = tree.require_front_end()
            front_end = mfcc_front_end(
                utterances, tree_front_end.normalization, tree_front_end.mfcc.sample_rate
            )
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
            adapts=self.adapt,
        )
        corpus = Corpus.extract(self.data, utterances, transcripts, front_end, workers)
        start = align_corpus(corpus, aligner, lexicon, workers) if aligner else None
        if self._observed == "posteriors":
            corpus = observations.feature_observations(corpus)
        if (
            self.select
            or self.lda
            or self.splice
            or self.adapt
            or self._observed == "log-posteriors"
        ):
            trainer = HmmTrainer(corpus, speller_for(lexicon, start), settings)
            start = start or trainer.first_alignments()
            needs_tree = self.adapt and (
                self.context == "tri" or not start.inventory.uses_neighbours
            )
            classes = trainer.tied_states(start) if needs_tree else start
            corpus = self._transformed(corpus, classes, is_diagonal, settings)
        return corpus, lexicon, settings, start

    def _transformed(
        self, corpus: "Corpus", classes: "Aligned", is_diagonal: bool, settings: "HmmOptions"
    ) -> "Corpus":
        """Estimate and apply the feature transforms, and print any selected dimensions."""
        from wfstfeat.acoustics.features.steps import Selection
        from wfstfeat.training.transforms import SPLICE, Transforms

        is_plain_mfcc = not (self.detectors_path or self.deltas or self.select)
        lda = self.lda
        if self._observed == "log-posteriors" and not (lda or self.select):
            lda = min(_FEATURE_DISCRIMINANTS, corpus.front_end.dims)
        transforms = Transforms(
            splice=self.splice or (SPLICE if self.adapt and is_plain_mfcc else 0),
            select=self.select,
            lda=lda,
            decorrelates=is_diagonal or self.adapt,
            adapts=self.adapt,
        )
        corpus = transforms.learned(corpus, classes, self.seed, settings.jobs)
        if self.select:
            for step in corpus.front_end.steps:
                if isinstance(step, Selection):
                    click.echo(" ".join(step.names), err=str(self.output) == "-")
        return corpus


@click.command()
@click.option(
    "--gaussians",
    type=click.IntRange(1),
    show_default="by the amount of speech",
    help="The total number of Gaussians. More are slower, and need more speech.",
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
    help="The maximum size of the codebook. Larger is slower, and needs more speech.",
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
    help="Use this many of each frame's most likely Gaussians. More are slower and more exact.",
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
