"""Lattices for Graphviz."""

from wfstfeat.lattice.lattice import Lattice


def _quoted(text: str) -> str:
    """Graphviz reads both backslashes and HTML's entities in a label."""
    return '"' + text.replace("\\", "\\\\").replace('"', '\\"').replace("&", "&amp;") + '"'


def to_dot(lattice: Lattice) -> bytes:
    """Nodes show their times, and arcs their words and weighted costs. The best path is bold."""
    schema, best = lattice.schema, set(lattice.best_arcs().tolist())
    lines = [f"label={_quoted(lattice.origin.utterance)}", "rankdir=LR", "node [shape=circle]"]
    for node, frame in enumerate(lattice.node_frames.tolist()):
        time = f"{lattice.origin.start_seconds + frame * schema.frame_shift:.2f}"
        label = _quoted("" if schema.word_times == "none" else time)
        lines.append(f"{node} [label={label}]")
    columns = (lattice.sources, lattice.targets, lattice.words, lattice.weighted_costs())
    for arc, (source, target, word, cost) in enumerate(zip(*columns, strict=True)):
        label = _quoted(f"{schema.words[word] if word else ''} / {cost:.2f}")
        style = ", penwidth=3" if arc in best else ""
        lines.append(f"{source} -> {target} [label={label}{style}]")
    return ("digraph lattice {\n" + "".join(f"  {line};\n" for line in lines) + "}\n").encode()
