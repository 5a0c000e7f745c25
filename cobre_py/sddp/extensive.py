"""The whole tree as one LP: the answer that SDDP must converge to."""

import numpy as np

from cobre_py.arrays import Floats, Ints, floats, ints
from cobre_py.errors import SolveError, refusal
from cobre_py.lp.highs import solve_once
from cobre_py.model.sparse import Sparse
from cobre_py.sddp.graph import Graph
from cobre_py.sddp.risk import Risk

MOST_ENTRIES = 5_000_000


def tree_size(graph: Graph) -> tuple[int, int]:
    """The nodes of the scenario tree, and the entries of its matrix."""
    nodes, entries = [0] * len(graph.nodes), [0] * len(graph.nodes)
    for at, node in reversed(list(enumerate(graph.nodes))):
        own = len(node.problem.matrix.value) + len(node.problem.cost) + 2 * len(graph.initial_state)
        nodes[at] = len(node.outcomes) * (1 + sum(nodes[child] for child in node.children))
        entries[at] = len(node.outcomes) * (own + sum(entries[child] for child in node.children))
    return nodes[0], entries[0]


def solve_extensive(graph: Graph) -> float:
    if graph.lap_discount is not None:
        raise refusal("stages.json", "a cyclic graph has an infinite tree, and so no extensive form")
    nodes, entries = tree_size(graph)
    if entries > MOST_ENTRIES:
        size = f"{_count(nodes)} nodes and {_count(entries)} matrix entries"
        raise refusal("stages.json", f"the tree is too large for one LP: {size}, against a limit of {MOST_ENTRIES:,}")
    form = _Form(graph)
    root, state = graph.nodes[0], form.columns(graph.initial_state, graph.initial_state)
    count = len(root.outcomes)
    value = form.risk(
        [form.node(0, outcome, state, graph.initial_state) for outcome in root.outcomes],
        np.full(count, 1 / count),
        root.risk,
    )
    optimum = form.minimise(*value)
    if optimum is None:
        raise SolveError("the case is infeasible from its initial state; `cobre-py run` names the constraints")
    return optimum


def _count(number: int) -> str:
    digits = str(number) if number < 10**4000 else "1" + "0" * 4000
    return f"{number:,}" if number < 10**15 else f"about {digits[0]}.{digits[1]}e{len(digits) - 1}"


Sum = tuple[Ints, Floats]  # columns and their coefficients


class _Form:
    """Costs stay in the objective for as long as the risk is neutral; only a tail needs them in rows."""

    def __init__(self, graph: Graph) -> None:
        self.graph, self.width, self.height = graph, 0, 0
        self.bounds: list[Floats] = []
        self.sides: list[Floats] = []
        self.entries: list[tuple[Ints, Ints, Floats]] = []
        self.unit = max(max(np.abs(node.problem.cost).max(initial=0) for node in graph.nodes) / 1e4, 1e-9)
        self.one = self.columns(1.0, 1.0)

    def columns(self, lower: Floats | float, upper: Floats | float) -> Ints:
        self.bounds.append(floats(np.broadcast_arrays(lower, upper)).reshape(2, -1))
        self.width += self.bounds[-1].shape[1]
        return np.arange(self.width - self.bounds[-1].shape[1], self.width)

    def rows(self, lower: Floats, upper: Floats, *blocks: tuple[Sparse, Ints]) -> None:
        self.entries += [(matrix.row + self.height, columns[matrix.column], matrix.value) for matrix, columns in blocks]
        self.sides.append(floats([lower, upper]))
        self.height += len(lower)

    def node(self, at: int, outcome: Floats, state: Ints, known: Floats) -> Sum:
        """The cost from one opening of a node onwards. `known` is the part of the state that no decision moves."""
        node, problem, graph = self.graph.nodes[at], self.graph.nodes[at].problem, self.graph
        realised = problem.parameters(known[None], outcome[None])
        parameters = np.append(state, self.columns(realised[0, len(known) :], realised[0, len(known) :]))
        own = self.columns(problem.lower, problem.upper)
        self.rows(problem.row_lower, problem.row_upper, (problem.matrix, own), (problem.row_shift, parameters))
        outgoing = self.columns(np.full(len(known), -np.inf), np.inf)
        moves = (
            (problem.state_of_columns, own),
            (problem.state_of_parameters, parameters),
            (Sparse.identity(len(known), -1), outgoing),
        )
        self.rows(-problem.state_offset, -problem.state_offset, *moves)

        known = problem.state_of_parameters.times(realised)[0] + problem.state_offset
        future: Sum = ints([]), np.zeros(0)
        if node.children:
            values = [
                self.node(child, row, outgoing, known) for child in node.children for row in graph.nodes[child].outcomes
            ]
            future = self.risk(values, graph.chances[at], node.risk)
        elif graph.boundary:
            end, cuts = graph.boundary
            thetas = self.columns(np.full(len(end.probabilities), end.floor / self.unit), np.inf)
            scale, picks = (
                np.where(cuts.targets >= 0, 1 / self.unit, 1.0),
                cuts.targets[:, None] == np.arange(len(thetas)),
            )
            slopes = Sparse.dense(-cuts.slopes * scale[:, None])
            self.rows(
                cuts.intercepts * scale,
                np.full(len(scale), np.inf),
                (slopes, outgoing),
                (Sparse.dense(1.0 * picks), thetas),
            )
            future = self.risk(
                [(theta[None], np.ones(1)) for theta in thetas],
                floats(end.probabilities),
                Risk(end.tail_weight, end.tail_mass),
            )
        cost = np.append(problem.cost, problem.fixed_cost) / self.unit
        return np.concatenate([own, self.one, future[0]]), np.append(cost, node.discount * future[1])

    def risk(self, values: list[Sum], chances: Floats, risk: Risk) -> Sum:
        if risk.neutral:
            return np.concatenate([v[0] for v in values]), np.concatenate(
                [p * v[1] for p, v in zip(chances, values, strict=True)]
            )
        count = len(values)
        totals, level, tails = (
            self.columns(np.full(count, -np.inf), np.inf),
            self.columns(-np.inf, np.inf),
            self.columns(np.zeros(count), np.inf),
        )
        for total, (columns, costs) in zip(totals, values, strict=True):
            self.rows(np.zeros(1), np.zeros(1), (Sparse.dense(np.append(costs, -1)[None]), np.append(columns, total)))
        above = (
            (Sparse.identity(count), tails),
            (Sparse.dense(np.ones((count, 1))), level),
            (Sparse.identity(count, -1), totals),
        )
        self.rows(np.zeros(count), np.full(count, np.inf), *above)
        weight = risk.tail_weight
        return np.concatenate([totals, level, tails]), np.concatenate(
            [(1 - weight) * chances, [weight], weight * chances / risk.tail_mass]
        )

    def minimise(self, columns: Ints, costs: Floats) -> float | None:
        rows, places, values = (np.concatenate(part) for part in zip(*self.entries, strict=True))
        matrix = Sparse.of(rows, places, values, (self.height, self.width))
        cost = floats(np.bincount(columns, costs, self.width) * 1e3)
        optimum = solve_once(cost, np.hstack(self.bounds), matrix, np.hstack(self.sides))
        return None if optimum is None else float(optimum * self.unit / 1e3)
