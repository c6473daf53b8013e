"""Small systems that Kaldi's own programs train and decode, laid out as in one of its recipes."""

import os
import shutil
import subprocess

import soundfile

from tests.support import write

HAS_KALDI = bool(shutil.which("gmm-latgen-faster"))
NO_KALDI = "Kaldi's programs are not on PATH; conda-forge has them as `kaldi`"

_POSITIONS = {"": "nonword", "_B": "begin", "_E": "end", "_I": "internal", "_S": "singleton"}
_THREE_STATES = "".join(
    f"<State> {n} <PdfClass> {n} <Transition> {n} 0.75 <Transition> {n + 1} 0.25 </State>\n"
    for n in range(3)
)
_TOPOLOGIES = {
    "topo": f"{_THREE_STATES}<State> 3 </State>",
    "chain.topo": "<State> 0 <ForwardPdfClass> 0 <SelfLoopPdfClass> 1 <Transition> 0 0.5 "
    "<Transition> 1 0.5 </State>\n<State> 1 </State>",
}
_LIMITS = "ulimit -t 600; ulimit -v 3000000 || true"  # macOS has no limit on address space
_SCALES = "--transition-scale=1 --acoustic-scale=0.1 --self-loop-scale=0.1 --beam=40"


def shell(script, folder):
    """Run a pipeline with limits on its memory and time, and return what it prints."""
    command = ["bash", "-e", "-o", "pipefail", "-c", f"{_LIMITS}\n{script}"]
    environment = os.environ | {"OMP_NUM_THREADS": "1", "LC_ALL": "C"}
    result = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr[-3000:]
    return result.stdout


def _lines(rows):
    return "".join(f"{' '.join(map(str, row))}\n" for row in rows)


def _with_positions(phones):
    if len(phones) == 1:
        return [f"{phones[0]}_S"]
    return [f"{phones[0]}_B", *(f"{phone}_I" for phone in phones[1:-1]), f"{phones[-1]}_E"]


class Recipe:
    """`lexicon` maps each word to its pronunciations. The grammar is a loop of those words."""

    def __init__(self, folder, lexicon, mfcc_options, states, gaussians, iterations):
        self.folder, self._states, self._gaussians = folder, states, gaussians
        self._iterations = iterations
        self._words = {word: number for number, word in enumerate(["<eps>", *sorted(lexicon)])}
        write(folder / "conf" / "mfcc.conf", _lines([option] for option in mfcc_options))
        self._write_language(lexicon)

    def __call__(self, script):
        return shell(script, self.folder)

    def _write_language(self, lexicon):
        lang = self.folder / "data" / "lang"
        entries = [(word, one.split()) for word, variants in lexicon.items() for one in variants]
        bases = sorted({phone for _, phones in entries for phone in phones} - {"SIL"})
        sets = [[f"SIL{suffix}" for suffix in _POSITIONS]]
        sets += [[base + suffix for suffix in _POSITIONS if suffix] for base in bases]
        real = [phone for phones in sets for phone in phones]
        marks = [f"#{number}" for number in range(1, 5)]
        ids = {phone: number for number, phone in enumerate(["<eps>", *real, *marks])}
        numbered = [[ids[phone] for phone in phones] for phones in sets]
        write(lang / "phones.txt", _lines(ids.items()))
        write(lang / "words.txt", _lines(self._words.items()))
        write(lang / "sets.int", _lines(numbered))
        write(lang / "roots.int", _lines(["shared split", *row] for row in numbered))
        write(lang / "disambig.int", _lines([ids[mark]] for mark in marks))
        kinds = ((ids[phone], _POSITIONS.get(phone[-2:], "nonword")) for phone in real)
        write(lang / "word_boundary.int", _lines(kinds))
        for name, states in _TOPOLOGIES.items():
            phones = f"<ForPhones> {' '.join(str(ids[phone]) for phone in real)} </ForPhones>"
            entry = f"<TopologyEntry>\n{phones}\n{states}\n</TopologyEntry>"
            write(lang / name, f"<Topology>\n{entry}\n</Topology>\n")

        # A word leads from state 1 to state 0, from which a pause or nothing leads back.
        arcs, seen = [(0, 1, "SIL", "<eps>", 0.69), (0, 1, "<eps>", "<eps>", 0.69)], []
        for word, phones in entries:
            seen.append(phones)
            labels = [*_with_positions(phones), f"#{seen.count(phones)}"]
            path = [1, *range(len(arcs), len(arcs) + len(labels) - 1), 0]
            outputs = [word] + ["<eps>"] * len(phones)
            arcs += zip(path, path[1:], labels, outputs, strict=False)
        write(lang / "L.txt", _lines([*arcs, [1]]))
        # Words differ a little in cost, so that homophones do not tie.
        loops = ((0, 0, n, n, 4 + n % 7 / 20) for n in range(1, len(self._words)))
        write(lang / "G.txt", _lines([*loops, [0]]))
        self("""cd data/lang
            fstcompile --isymbols=phones.txt --osymbols=words.txt L.txt |
                fstarcsort --sort_type=olabel > L.fst
            fstcompile G.txt G.fst""")

    def add_data(self, name, source):
        """Copy a data directory, with its audio as WAV files, and compute its features."""
        data = self.folder / "data" / name
        tables = {
            table: dict(sorted(line.split(None, 1) for line in (source / table).open()))
            for table in ("wav.scp", "text", "utt2spk")
        }
        write(data / "wav.scp", _lines((key, data / f"{key}.wav") for key in tables["wav.scp"]))
        for key, path in tables["wav.scp"].items():
            soundfile.write(data / f"{key}.wav", *soundfile.read(path.strip(), dtype="int16"))
        speakers = {}
        for key, speaker in tables["utt2spk"].items():
            speakers.setdefault(speaker.strip(), []).append(key)
        write(data / "spk2utt", _lines([speaker, *keys] for speaker, keys in speakers.items()))
        for table in ("text", "utt2spk"):
            write(data / table, "".join(map(" ".join, tables[table].items())))
        numbers = ([key, *map(self._words.get, t.split())] for key, t in tables["text"].items())
        write(data / "text.int", _lines(numbers))
        self(f"""cd data/{name}
            compute-mfcc-feats --config=../../conf/mfcc.conf scp:wav.scp ark:mfcc.ark
            compute-cmvn-stats --spk2utt=ark:spk2utt ark:mfcc.ark ark:cmvn.ark""")

    def features(self, system, data):
        """The pipeline that prints a system's features, from the files in its folder."""
        exp, data = self.folder / "exp" / system, f"data/{data}"
        options = {path.name: path.read_text().strip() for path in exp.glob("*_opts")}
        script = f"apply-cmvn {options.get('cmvn_opts', '')} --utt2spk=ark:{data}/utt2spk "
        script += f"ark:{data}/cmvn.ark ark:{data}/mfcc.ark ark:- | "
        if not (exp / "final.mat").exists():
            return f"{script} add-deltas {options.get('delta_opts', '')} ark:- ark:-"
        script += f"splice-feats {options.get('splice_opts', '')} ark:- ark:- | "
        return f"{script} transform-feats {exp}/final.mat ark:- ark:-"

    def _begin(self, system, **files):
        exp = self.folder / "exp" / system
        (exp / "graph").mkdir(parents=True)
        for name, text in files.items():
            write(exp / name, f"{text}\n")
        return f"cd {exp}; lang=../../data/lang; train=../../data/train\n"

    def _store_features(self, system):
        self(f"{self.features(system, 'train')} > exp/{system}/feats")

    def _graph(self, at, self_loop_scale=0.1):
        self(f"""{at} cp $lang/words.txt $lang/phones.txt graph
            compile-graph --self-loop-scale={self_loop_scale} \
                --read-disambig-syms=$lang/disambig.int tree final.mdl $lang/L.fst $lang/G.fst \
                graph/HCLG.fst""")

    def _estimate(self, at, gaussians, iterations, realigns):
        """Re-estimate final.mdl from `feats` and `ali`, while its mixtures grow."""
        align = f"gmm-align-compiled {_SCALES} final.mdl ark:fsts ark:feats ark:ali"
        for done in range(1, iterations + 1):
            size = min(gaussians, gaussians * done // (iterations - 1))
            self(f"""{at} gmm-acc-stats-ali final.mdl ark:feats ark:ali acc
                gmm-est --mix-up={size} --min-gaussian-occupancy=3 final.mdl acc final.mdl
                {align if realigns else ""}""")

    def train_monophones(self, **files):
        at = self._begin("mono", **files)
        self._store_features("mono")
        self(f"""{at} gmm-init-mono --shared-phones=$lang/sets.int --train-feats=ark:feats \
                $lang/topo $(feat-to-dim ark:feats -) final.mdl tree
            compile-train-graphs --read-disambig-syms=$lang/disambig.int tree final.mdl \
                $lang/L.fst ark:$train/text.int ark:fsts
            align-equal-compiled ark:fsts ark:feats ark:ali""")
        self._estimate(at, self._gaussians // 5, 2 * self._iterations, realigns=True)
        self._graph(at)

    def train_lda(self, dimensions, **files):
        """Triphones on LDA+MLLT features, from the monophones' alignments."""
        at = self._begin("lda", **files)
        spliced = self.features("lda", "train").partition("add-deltas")[0]
        spliced += f"splice-feats {files.get('splice_opts', '')} ark:- ark:-"
        self(f"""ali-to-post ark:exp/mono/ali ark:exp/lda/post
            {spliced} | acc-lda exp/mono/final.mdl ark:- ark:exp/lda/post exp/lda/acc
            est-lda --dim={dimensions} exp/lda/final.mat exp/lda/acc""")
        self._store_features("lda")
        self(f"""{at} acc-tree-stats --ci-phones=1 ../mono/final.mdl ark:feats ark:../mono/ali acc
            cluster-phones acc $lang/sets.int questions.int
            compile-questions $lang/topo questions.int questions
            build-tree --max-leaves={self._states} acc $lang/roots.int questions $lang/topo tree
            gmm-init-model tree acc $lang/topo final.mdl
            convert-ali ../mono/final.mdl final.mdl tree ark:../mono/ali ark:ali
            ali-to-post ark:ali ark:- | gmm-acc-mllt final.mdl ark:feats ark:- acc
            est-mllt mllt.mat acc
            gmm-transform-means mllt.mat final.mdl final.mdl
            compose-transforms mllt.mat final.mat final.mat""")
        self._store_features("lda")
        self._estimate(at, self._gaussians, self._iterations, realigns=False)
        self._graph(at)

    def train_sat(self):
        """Retrain the LDA system on features with a transform for each speaker."""
        at = self._begin("sat")
        self(f"""{at} cp ../lda/{{final.m??,tree,ali,*_opts}} .
            ali-to-post ark:ali ark:post
            gmm-est-fmllr --spk2utt=ark:$train/spk2utt final.mdl ark:../lda/feats ark:post ark:trans
            transform-feats --utt2spk=ark:$train/utt2spk ark:trans ark:../lda/feats ark:feats""")
        self._estimate(at, 0, self._iterations // 2 + 1, realigns=False)
        self(f"""{at} gmm-acc-stats-twofeats final.mdl ark:feats ark:../lda/feats ark:post acc
            gmm-est --remove-low-count-gaussians=false final.mdl acc final.alimdl""")
        self._graph(at)

    def _network(self, system, width, last):
        """Start a TDNN with two hidden layers, on the LDA system's features."""
        facts = self(f"tree-info exp/{system}/tree; feat-to-dim ark:exp/lda/feats -").split()
        pdfs, dims = int(facts[1]), int(facts[-1])
        affine, lines = "type=NaturalGradientAffineComponent", [f"input-node name=input dim={dims}"]
        layers = {
            "a1": f"{affine} input-dim={dims} output-dim={width}",
            "r1": f"type=RectifiedLinearComponent dim={width}",
            "a2": f"{affine} input-dim={3 * width} output-dim={width}",
            "r2": f"type=RectifiedLinearComponent dim={width}",
            "a3": f"{affine} input-dim={width} output-dim={pdfs} param-stddev=0 bias-stddev=0",
            "last": f"type={last} dim={pdfs}",
        }
        inputs = ["input", "a1", "Append(Offset(r1, -3), r1, Offset(r1, 3))", "a2", "r2", "a3"]
        for (name, component), source in zip(layers.items(), inputs, strict=True):
            lines.append(f"component name={name} {component}")
            lines.append(f"component-node name={name} component={name} input={source}")
        lines.append("output-node name=output input=last")
        write(self.folder / "exp" / system / "config", "\n".join(lines) + "\n")
        self(f"cd exp/{system}; nnet3-init config raw; cp ../lda/final.mat ../lda/*_opts .")
        return pdfs

    def train_nnet3(self, width, epochs):
        """A network for the LDA system's states, trained by cross-entropy."""
        at = self._begin("nnet3")
        self(f"{at} cp ../lda/tree .")
        pdfs = self._network("nnet3", width, "LogSoftmaxComponent")
        self(f"""{at} ali-to-pdf ../lda/final.mdl ark:../lda/ali ark:pdfs
            ali-to-post ark:pdfs ark:- | nnet3-get-egs --num-pdfs={pdfs} --left-context=3 \
                --right-context=3 --num-frames=8 ark:../lda/feats ark:- ark:- |
                nnet3-shuffle-egs ark:- ark:- | nnet3-merge-egs --minibatch-size=32 ark:- ark:egs
            for epoch in $(seq {epochs}); do nnet3-train --use-gpu=no raw ark:egs raw; done
            analyze-counts --counts-dim={pdfs} ark:pdfs counts
            nnet3-am-init ../lda/final.mdl raw - | nnet3-am-adjust-priors - counts final.mdl""")
        self._graph(at)

    def train_chain(self, width, epochs):
        """A network that gives a frame every 30 ms, trained by lattice-free MMI."""
        at = self._begin("chain", frame_subsampling_factor=3)
        self(f"""{at} gmm-init-mono --shared-phones=$lang/sets.int $lang/chain.topo 1 - tree |
                copy-transition-model - transitions
            ali-to-phones ../lda/final.mdl ark:../lda/ali ark:- |
                chain-est-phone-lm --num-extra-lm-states=0 --no-prune-ngram-order=2 ark:- phones.fst
            chain-make-den-fst tree transitions phones.fst den.fst normalization.fst""")
        self._network("chain", width, "NoOpComponent")
        self(f"""{at} ali-to-phones --write-lengths ../lda/final.mdl ark:../lda/ali ark:- |
                chain-get-supervision --frame-subsampling-factor=3 --left-tolerance=3 \
                    --right-tolerance=3 tree transitions ark:- ark:- |
                nnet3-chain-get-egs --frame-subsampling-factor=3 --num-frames=60 --left-context=3 \
                    --right-context=3 normalization.fst ark:../lda/feats ark,s,cs:- ark:- |
                nnet3-chain-shuffle-egs ark:- ark:- |
                nnet3-chain-merge-egs --minibatch-size=16 ark:- ark:egs
            for epoch in $(seq {epochs}); do
                nnet3-chain-train --use-gpu=no --l2-regularize=0.0005 raw den.fst ark:egs raw
            done
            nnet3-am-init transitions raw final.mdl""")
        self._graph(at, self_loop_scale=1.0)

    def scores(self, system):
        """The pipeline that prints a network's scores of the test set."""
        option = "--frame-subsampling-factor=3" if system == "chain" else "--use-priors=true"
        network = f"nnet3-compute --use-gpu=no {option} exp/{system}/final.mdl ark:- ark:-"
        return f"{self.features(system, 'test')} | {network}"

    def decode(self, system):
        """Decode the test set with the recipes' usual options, into exp/SYSTEM/decode/lat.1.gz."""
        exp, features = f"exp/{system}", self.features(system, "test")
        (self.folder / exp / "decode").mkdir(exist_ok=True)
        rest = f"--max-active=7000 --allow-partial {exp}/final.mdl {exp}/graph/HCLG.fst ark:- "
        rest += f"'ark:| gzip > {exp}/decode/lat.1.gz'"
        if system in ("nnet3", "chain"):
            search = f"latgen-faster-mapped --acoustic-scale={acoustic_scale(system)} --beam=15"
            self(f"{self.scores(system)} | {search} --lattice-beam=8 {rest}")
            return
        search = "gmm-latgen-faster --acoustic-scale=0.083333 --beam=13 --lattice-beam=6"
        adapted = features
        for model in ("final.alimdl", "final.mdl") if system == "sat" else ():
            self(f"""{adapted} | {search} {rest.replace("final.mdl", model)}
                gunzip -c {exp}/decode/lat.1.gz |
                    lattice-to-post --acoustic-scale=0.083333 ark:- ark:- |
                    weight-silence-post 0.01 1 {exp}/{model} ark:- ark:- |
                    gmm-post-to-gpost {exp}/{model} 'ark:{adapted} |' ark:- ark:{exp}/decode/gpost
                gmm-est-fmllr-gpost --spk2utt=ark:data/test/spk2utt {exp}/final.mdl \
                    'ark:{features} |' ark:{exp}/decode/gpost ark:{exp}/decode/trans""")
            adapted = f"{features} | transform-feats --utt2spk=ark:data/test/utt2spk "
            adapted += f"ark:{exp}/decode/trans ark:- ark:-"
        self(f"{adapted} | {search} {rest}")

    def timed_words(self, system, lattices=None):
        """Rows of utterance, start, duration and word, along the best paths of Kaldi's lattices."""
        lattices = lattices or f"gunzip -c exp/{system}/decode/lat.1.gz"
        ctm = self(f"""{lattices} |
            lattice-1best --acoustic-scale={acoustic_scale(system)} ark:- ark:- |
            lattice-align-words data/lang/word_boundary.int exp/{system}/final.mdl ark:- ark:- |
            nbest-to-ctm --frame-shift={0.03 if system == "chain" else 0.01} ark:- -""")
        names = list(self._words)
        return [(*row[:3], names[int(row[3])]) for row in ctm_rows(ctm)]

    def import_options(self, system):
        exp = self.folder / "exp" / system
        graph = {"fst": "HCLG.fst", "words": "words.txt", "kaldi-phones": "phones.txt"}
        tables = (f"--{option}={exp / 'graph' / name}" for option, name in graph.items())
        return (f"--kaldi-model={exp / 'final.mdl'}", *tables)


def acoustic_scale(system):
    return {"chain": 1.0, "nnet3": 0.1}.get(system, 0.083333)


def ctm_rows(text):
    rows = (line.split() for line in text.splitlines())
    return [(row[0], round(float(row[2]), 2), round(float(row[3]), 2), row[4]) for row in rows]
