"""Running a causal language model over a tree of tokens, so that each prefix is computed once.

The tree's nodes go through the model as one sequence. An attention mask lets each node see only its
ancestors, and its position is its depth.
"""

import copy
import inspect
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import torch
import transformers

from wfstfeat.arrays import Doubles
from wfstfeat.errors import WfstfeatError
from wfstfeat.neural.loading import running

_NODES_AT_ONCE = 256  # Each has a score for every token of the vocabulary.

Scored = Iterator[tuple[list[int], torch.Tensor]]  # nodes, and log probabilities of the next token


class TokenTree:
    """Node 0 stands for the prompt. A parent comes before its children."""

    def __init__(self) -> None:
        self.parents, self.tokens, self.depths = [0], [0], [0]
        self._children: dict[tuple[int, int], int] = {}

    def extended(self, node: int, tokens: Sequence[int]) -> int:
        for token in tokens:
            child = self._children.setdefault((node, token), len(self.tokens))
            if child == len(self.tokens):
                self.parents.append(node)
                self.tokens.append(token)
                self.depths.append(self.depths[node] + 1)
            node = child
        return node

    def totals(self, costs: Sequence[float]) -> list[float]:
        """Sum the nodes' costs along the path to each."""
        totals = [0.0]
        for parent, cost in zip(self.parents[1:], costs[1:], strict=True):
            totals.append(totals[parent] + cost)
        return totals

    def path(self, node: int) -> list[int]:
        """The nodes from the root to this one."""
        nodes = [node]
        while nodes[-1]:
            nodes.append(self.parents[nodes[-1]])
        return nodes[::-1]


class TreeRunner:
    """Threads share it. A model that ignores the mask or the positions reads each path apart."""

    def __init__(self, name: object, model: Any, prompt: Sequence[int]) -> None:
        self._name, self._model, self._prompt = name, model, list(prompt)
        self._prompt_cache = transformers.DynamicCache()
        # transformers is renaming this argument.
        parameters = inspect.signature(model.forward).parameters
        self._cache_name = "cache" if "cache" in parameters else "past_key_values"
        try:
            if len(prompt) > 1:
                with running(name):
                    model(
                        self._tensor([prompt[:-1]]),
                        use_cache=True,
                        **{self._cache_name: self._prompt_cache},
                    )
            self.shares_prefixes = self._passes_trial()
        except (RuntimeError, ValueError, TypeError, AttributeError, IndexError):
            self.shares_prefixes = False

    def _tensor(self, values: object) -> torch.Tensor:
        return torch.as_tensor(values, device=self._model.device)

    def _passes_trial(self) -> bool:
        tree = TokenTree()
        tree.extended(0, [3, 4, 5])
        tree.extended(1, [6, 4])
        nodes = list(range(len(tree.tokens)))
        together, apart = (
            {
                node: row
                for some, rows in run(tree, nodes)
                for node, row in zip(some, rows, strict=True)
            }
            for run in (self._together, self._apart)
        )
        return all(torch.allclose(together[node], apart[node], atol=1e-3) for node in nodes)

    def _together(self, tree: TokenTree, nodes: list[int]) -> Scored:
        cache, n_before = copy.deepcopy(self._prompt_cache), len(self._prompt) - 1
        places = {node: n_before + number for number, node in enumerate(nodes)}
        sees = np.zeros((len(nodes), n_before + len(nodes)), bool)
        sees[0, :n_before] = True
        for row, node in zip(sees, nodes, strict=True):
            row[:] = sees[places[tree.parents[node]] - n_before]
            row[places[node]] = True
        for first in range(0, len(nodes), _NODES_AT_ONCE):
            some = nodes[first : first + _NODES_AT_ONCE]
            mask = sees[first : first + len(some), : n_before + first + len(some)]
            tokens = [tree.tokens[node] if node else self._prompt[-1] for node in some]
            with running(self._name):
                logits = self._model(
                    self._tensor([tokens]),
                    attention_mask=self._tensor(np.float32(-1e30) * ~mask)[None, None],
                    position_ids=self._tensor([[n_before + tree.depths[node] for node in some]]),
                    use_cache=True,
                    **{self._cache_name: cache},
                ).logits[0]
            yield some, logits.float().log_softmax(dim=-1)

    def _apart(self, tree: TokenTree, nodes: list[int]) -> Scored:
        done: set[int] = set()
        for node in reversed(nodes):
            if node not in done:
                path = tree.path(node)
                tokens = self._prompt + [tree.tokens[step] for step in path[1:]]
                new = [step for step in path if step not in done]
                done.update(new)
                with running(self._name):
                    logits = self._model(self._tensor([tokens])).logits[0, -len(new) :]
                yield new, logits.float().log_softmax(dim=-1)

    def costs(
        self, tree: TokenTree, last_nodes: Sequence[int], end_tokens: Sequence[int]
    ) -> tuple[Doubles, Doubles]:
        """The cost of each node's token, and that of any end token after each of `last_nodes`.

        A leaf goes through the model only if a sentence ends there.
        """
        parents, tokens = np.array(tree.parents), np.array(tree.tokens)
        costs, end_costs = np.zeros(len(tokens)), np.zeros(len(tokens))
        run = self._together if self.shares_prefixes else self._apart
        for nodes, scores in run(tree, sorted({*tree.parents, *last_nodes})):
            children = np.flatnonzero(np.isin(parents[1:], nodes)) + 1
            rows = self._tensor(np.searchsorted(nodes, parents[children]))
            costs[children] = -scores[rows, self._tensor(tokens[children])].cpu().numpy()
            end_costs[nodes] = -scores[:, list(end_tokens)].logsumexp(dim=1).cpu().numpy()
        if not np.isfinite(costs + end_costs).all():
            raise WfstfeatError(f"{self._name}: gives scores that are NaN; check its weights")
        return costs, end_costs[list(last_nodes)]
