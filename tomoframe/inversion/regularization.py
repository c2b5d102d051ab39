"""Join the penalties of several regularizers and fields into the lower rows of one stack."""

from collections.abc import Sequence
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
from attrs import frozen
from scipy import sparse
from scipy.linalg import block_diag

from tomoframe.arrays import Bools, Floats, Ints
from tomoframe.linalg import Operator, as_operator
from tomoframe.linalg.composed import Block, assembled
from tomoframe.linalg.sparse import SparseOperator
from tomoframe.linalg.stacked import Stacked
from tomoframe.protocols.regularizer import Penalty
from tomoframe.runtime.errors import InputError

# A number, or the names of rules to choose it by, each tried if the one before finds none.
Weight: TypeAlias = float | tuple[str, ...]


class Part(NamedTuple):
    """A penalty on the range of one field, or on the listed columns of several."""

    columns: slice | Ints
    penalty: Penalty


@frozen(eq=False)
class Term:
    """Penalties that share a weight."""

    parts: Sequence[Part]
    weight: Weight


@frozen(kw_only=True, eq=False)
class Regularization:
    """The term ‖S (D x − target)‖², where S is √weight in the rows that `follow` it and 1 elsewhere.

    `null_space`, if it is known, spans at least the x with D x = 0.
    """

    D: Operator
    target: Floats
    follows: Bools
    null_space: Floats | None

    def scale(self, weight: float) -> Floats:
        """Return the diagonal of S."""
        return np.where(self.follows, np.sqrt(weight), 1.0)

    def at(self, x: Floats, weight: float) -> float:
        """Return the value of the term for one model."""
        rows = self.D.forward(x[:, None])[:, 0] - self.target
        return float(np.sum((self.scale(weight) * rows) ** 2))

    @property
    def form(self) -> Literal["none", "diagonal", "general"]:
        if self.D.shape[0] == 0:
            return "none"
        if self.D.shape[0] != self.D.shape[1] or not self.D.has_rows:
            return "general"
        D = self.D.tocsr()
        return "diagonal" if D.diagonal().all() and D.count_nonzero() == D.shape[0] else "general"


def combine(
    terms: Sequence[Term], A: Operator, row_scale: Floats
) -> tuple[Regularization, Weight, list[float | None]]:
    """Return the joint penalty, its one weight, and each term's weight as a multiple of that.

    If a weight is to be chosen, terms that give a number keep it, and their multiple is None.
    Several terms that leave it to be chosen are first made equally strong.
    """
    free = [term for term in terms if isinstance(term.weight, tuple)]
    rules = {term.weight for term in terms if isinstance(term.weight, tuple)}
    if len(rules) > 1:
        names = " and ".join(sorted(rule[0] for rule in rules))
        raise InputError(f"The weights ask for {names}; use one method.")
    numbers = [0.0 if isinstance(term.weight, tuple) else term.weight for term in terms]
    multiples: list[float | None]
    if rules:
        weight: Weight = rules.pop()
        balances = [1.0] if len(free) == 1 else _balances(free, A.column_squares(row_scale))
        multiples = [balances[free.index(t)] / balances[0] if t in free else None for t in terms]
    else:
        lead = next(filter(None, numbers), 0.0)
        weight, multiples = lead, [number / (lead or 1) for number in numbers]

    blocks, targets, follows, row = [], [np.empty(0)], [np.empty(0, dtype=bool)], 0
    for term, number, multiple in zip(terms, numbers, multiples, strict=True):
        factor = float(np.sqrt(number if multiple is None else multiple))
        for columns, penalty in term.parts if factor else ():
            rows = penalty.D.shape[0]
            D, placed = _on_a_range(penalty.D, columns, A.shape[1])
            blocks.append(Block(D, slice(row, row + rows), placed, factor))
            centre = np.zeros(penalty.D.shape[1]) if penalty.centre is None else penalty.centre
            targets.append(factor * (penalty.D @ centre) if centre.any() else np.zeros(rows))
            follows.append(np.full(rows, multiple is not None))
            row += rows
    shape = row, A.shape[1]
    joint = Regularization(
        D=assembled(blocks, shape) if blocks else as_operator(sparse.csr_array(shape)),
        target=np.concatenate(targets),
        follows=np.concatenate(follows),
        null_space=_null_space([part for t in terms if t.weight for part in t.parts], A.shape[1]),
    )
    return joint, weight, multiples


def _on_a_range(D: Operator, columns: slice | Ints, count: int) -> tuple[Operator, slice]:
    if isinstance(columns, slice):
        return D, columns
    spread = Stacked([D], [columns], count)
    return as_operator(spread.tocsr()) if isinstance(D, SparseOperator) else spread, slice(0, count)


def _balances(terms: Sequence[Term], data_squares: Floats) -> list[float]:
    """Return the weight at which each term has the Frobenius norm of its columns of A/σ."""
    balances = []
    for term in terms:
        data = sum(data_squares[columns].sum() for columns, _ in term.parts)
        own = sum(p.D.column_squares(np.ones(p.D.shape[0])).sum() for _, p in term.parts)
        balances.append(float(data / own) if data and own else 1.0)
    return balances


def _null_space(parts: Sequence[Part], count: int) -> Floats | None:
    """Return a space that holds that of the sum. Any one part's does, so the smallest is taken."""
    smallest: dict[int, Floats] = {}
    whole = []
    for columns, space in ((part.columns, part.penalty.null_space) for part in parts):
        if space is None:
            continue
        if not isinstance(columns, slice):
            whole += [space[np.argsort(columns)]] * (len(columns) == count)
        elif space.shape[1] <= smallest.get(columns.start, space).shape[1]:
            smallest[columns.start] = space
    if sum(map(len, smallest.values())) == count:
        whole.append(block_diag(*(smallest[start] for start in sorted(smallest))))
    return min(whole, key=lambda space: space.shape[1], default=None)
