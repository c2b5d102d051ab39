"""Join the penalties of several regularizers and fields into the lower rows of one stack."""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
from attrs import evolve, frozen
from scipy import sparse
from scipy.linalg import block_diag

from tomoframe.arrays import Bools, Floats, Ints
from tomoframe.linalg import Operator, as_operator
from tomoframe.linalg.composed import Block, assembled
from tomoframe.linalg.sparse import SparseOperator
from tomoframe.linalg.stacked import Stacked
from tomoframe.protocols.regularizer import Penalty
from tomoframe.protocols.weight_rule import WeightRule
from tomoframe.registry.factory import label_of
from tomoframe.runtime.errors import InputError

# A number, or the rules to choose it by, each tried if the one before finds none.
Weight: TypeAlias = float | tuple[WeightRule, ...]


class Part(NamedTuple):
    """A penalty on the range of one field, or on the listed columns of several."""

    columns: slice | Ints
    penalty: Penalty


@frozen(eq=False)
class Term:
    """Penalties that share a weight, which `is_by_default` if the user asked for none.

    For a norm that is not quadratic they are its approximation about some model. `parts_about`
    gives them about another, and `value` is the norm itself.
    """

    parts: Sequence[Part]
    weight: Weight
    is_by_default: bool = False
    parts_about: Callable[[Floats], Sequence[Part]] | None = None
    value: Callable[[Floats], float] | None = None
    is_about_zero: bool = True

    def about(self, x: Floats) -> "Term":
        if self.parts_about is None:
            return self
        return evolve(self, parts=self.parts_about(x), is_about_zero=False)

    def at(self, x: Floats) -> float:
        """Return its value for a weight of 1."""
        if self.value is not None:
            return self.value(x)
        offsets = ((p.D, x[at] - (0 if p.centre is None else p.centre)) for at, p in self.parts)
        return sum(float(np.sum((D @ offset) ** 2)) for D, offset in offsets)


@frozen(eq=False)
class _Sum:
    """Terms on `count` unknowns, each with a factor and whether it follows the weight.

    Each of the `dampings` acts on further unknowns.
    """

    terms: Sequence[tuple[Term, float, bool]]
    count: int
    dampings: Sequence[Floats] = ()

    def at(self, x: Floats, weight: float) -> float:
        own, further = x[: self.count], np.concatenate([[], *self.dampings]) * x[self.count :]
        values = (
            t.at(own) * factor * (weight if follows else 1) for t, factor, follows in self.terms
        )
        return sum(values) + float(further @ further)


@frozen(kw_only=True, eq=False)
class Regularization:
    """The term ‖S (D x − target)‖², where S is √weight in the rows that `follow` it and 1 elsewhere.

    `null_space`, if it is known, spans at least the x with D x = 0. If some terms are not quadratic,
    this is the approximation of the `norms` about a model.
    """

    D: Operator
    target: Floats
    follows: Bools
    null_space: Floats | None
    norms: _Sum | None = None
    has_own_scale: bool = False  # as a prior has, which presumes true errors

    @property
    def is_quadratic(self) -> bool:
        return self.norms is None

    def about(self, x: Floats) -> "Regularization":
        """Return the approximation about another model."""
        if (norms := self.norms) is None:
            return self
        terms = [(t.about(x[: norms.count]), factor, follows) for t, factor, follows in norms.terms]
        return reduce(Regularization.widened, norms.dampings, _joined(terms, norms.count))

    def widened(self, damping: Floats) -> "Regularization":
        """Return the term with more unknowns, damped by factors that do not follow the weight."""
        (rows, count), norms = self.D.shape, self.norms
        added = sparse.diags_array(damping, format="csr")[np.flatnonzero(damping)]
        shape = rows + added.shape[0], count + len(damping)
        blocks = [
            Block(self.D, slice(0, rows), slice(0, count)),
            Block(as_operator(added), slice(rows, shape[0]), slice(count, shape[1])),
        ]
        return Regularization(
            D=assembled(blocks, shape),
            target=np.pad(self.target, (0, added.shape[0])),
            follows=np.pad(self.follows, (0, added.shape[0])),
            null_space=None
            if self.null_space is None
            else np.pad(self.null_space, [(0, len(damping)), (0, 0)]),
            has_own_scale=self.has_own_scale,
            norms=norms and evolve(norms, dampings=(*norms.dampings, damping)),
        )

    def scale(self, weight: float) -> Floats:
        """Return the diagonal of S."""
        return np.where(self.follows, np.sqrt(weight), 1.0)

    def at(self, x: Floats, weight: float) -> float:
        """Return the value of the term for one model."""
        if self.norms is not None:
            return self.norms.at(x, weight)
        return self._squares(x, self.scale(weight))

    def per_weight(self, x: Floats) -> float:
        """Return the value of what follows the weight, for a weight of 1."""
        if (norms := self.norms) is None:
            return self._squares(x, self.follows)
        return sum(factor * t.at(x[: norms.count]) for t, factor, follows in norms.terms if follows)

    def _squares(self, x: Floats, scale: Floats | Bools) -> float:
        rows = self.D.forward(np.ascontiguousarray(x[:, None]))[:, 0] - self.target
        return float(np.sum((scale * rows) ** 2))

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
    rules = [term.weight for term in terms if isinstance(term.weight, tuple)]
    if any(other != rules[0] for other in rules):
        names = " and ".join(sorted({label_of("weight-rule", rule[0]) for rule in rules}))
        raise InputError(f"The weights ask for {names}; use one method.")
    numbers = [0.0 if isinstance(term.weight, tuple) else term.weight for term in terms]
    multiples: list[float | None]
    if rules:
        weight: Weight = rules.pop()
        balances = [1.0] if len(free) == 1 else balances_of(free, A.column_squares(row_scale))
        multiples = [balances[free.index(t)] / balances[0] if t in free else None for t in terms]
    else:
        lead = next(filter(None, numbers), 0.0)
        weight, multiples = lead, [number / (lead or 1) for number in numbers]
    placed = [
        (term, number if multiple is None else multiple, multiple is not None)
        for term, number, multiple in zip(terms, numbers, multiples, strict=True)
    ]
    return _joined([one for one in placed if one[1]], A.shape[1]), weight, multiples


def _joined(terms: Sequence[tuple[Term, float, bool]], count: int) -> Regularization:
    blocks, targets, marks, row = [], [np.empty(0)], [np.empty(0, dtype=bool)], 0
    for term, strength, follows in terms:
        for columns, penalty in term.parts:
            rows, factor = penalty.D.shape[0], float(np.sqrt(strength))
            D, placed = _on_a_range(penalty.D, columns, count)
            blocks.append(Block(D, slice(row, row + rows), placed, factor))
            centre = np.zeros(penalty.D.shape[1]) if penalty.centre is None else penalty.centre
            targets.append(factor * (penalty.D @ centre) if centre.any() else np.zeros(rows))
            marks.append(np.full(rows, follows))
            row += rows
    return Regularization(
        D=assembled(blocks, (row, count)) if blocks else as_operator(sparse.csr_array((0, count))),
        target=np.concatenate(targets),
        follows=np.concatenate(marks),
        null_space=_null_space([part for term, _, _ in terms for part in term.parts], count),
        has_own_scale=any(p.penalty.weight for term, _, _ in terms for p in term.parts),
        norms=_Sum(terms, count) if any(term.value for term, _, _ in terms) else None,
    )


def _on_a_range(D: Operator, columns: slice | Ints, count: int) -> tuple[Operator, slice]:
    if isinstance(columns, slice):
        return D, columns
    spread = Stacked([D], [columns], count)
    return as_operator(spread.tocsr()) if isinstance(D, SparseOperator) else spread, slice(0, count)


def balances_of(terms: Sequence[Term], data_squares: Floats) -> list[float]:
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
