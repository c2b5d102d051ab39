"""Join the penalties of several regularizers and fields into the lower rows of one stack."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
from attrs import frozen
from scipy import sparse
from scipy.linalg import block_diag

from tomoframe.arrays import Bools, Floats
from tomoframe.linalg import Operator, as_operator
from tomoframe.linalg.composed import Block, assembled
from tomoframe.protocols.estimator import Unknowns
from tomoframe.protocols.regularizer import Penalty, Regularizer
from tomoframe.registry.factory import require_returned, title
from tomoframe.runtime.errors import InputError, PluginError


@frozen(eq=False)
class Term:
    """Penalties, each on its own range of columns, that share a weight or a way to choose it."""

    parts: Sequence[tuple[slice, Penalty]]
    weight: float | str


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
        return np.where(self.follows, np.sqrt(weight), 1.0)

    @property
    def form(self) -> Literal["none", "diagonal", "general"]:
        if self.D.shape[0] == 0:
            return "none"
        if self.D.shape[0] != self.D.shape[1] or not self.D.has_rows:
            return "general"
        D = self.D.tocsr()
        return "diagonal" if D.diagonal().all() and D.count_nonzero() == D.shape[0] else "general"


def term_of(
    unknowns: Sequence[Unknowns],
    regularizer: Regularizer,
    weight: float | str | None,
    default: str = "auto",
) -> Term:
    """Return one regularizer on each of some fields. With no weight, it has its own or `default`."""
    if weight == 0 or not unknowns:
        return Term([], 0.0)
    parts = [(block.columns, checked_penalty(regularizer, block)) for block in unknowns]
    return Term(parts, (parts[0][1].weight or default) if weight is None else weight)


def checked_penalty(regularizer: Regularizer, unknowns: Unknowns) -> Penalty:
    """Return the penalty with its D as an Operator."""
    penalty, count = regularizer.penalty(unknowns.basis), unknowns.basis.n_unknowns
    require_returned("regularizer", regularizer, penalty, Penalty)
    name = title("regularizer", regularizer)
    try:
        D = as_operator(penalty.D, "D")
    except InputError as fault:
        raise PluginError(f"The {name} is at fault: {fault}") from None
    if D.shape[1] != count:
        raise PluginError(f"The {name} returned a D of shape {D.shape} for {count:,} unknowns.")
    for part, vector in (("centre", penalty.centre), ("null_space", penalty.null_space)):
        if vector is not None and len(vector) != count:
            raise PluginError(
                f"The {name} returned a {part} of shape {np.shape(vector)} for {count:,} unknowns."
            )
        if vector is not None and not np.isfinite(vector).all():
            raise PluginError(f"The {name} returned NaN or infinity in its {part}.")
    if not np.isfinite(D @ np.ones(count)).all():  # an operator shows no entries
        raise PluginError(f"The {name} returned NaN or infinity in its D.")
    return Penalty(D, penalty.centre, penalty.null_space, penalty.weight)


def combine(
    terms: Sequence[Term], A: Operator, row_scale: Floats
) -> tuple[Regularization, float | str, list[float | None]]:
    """Return the joint penalty, its one weight, and each term's weight as a multiple of that.

    If a weight is to be chosen, terms that give a number keep it, and their multiple is None.
    Several terms that leave it to be chosen are first made equally strong.
    """
    methods = {term.weight for term in terms if isinstance(term.weight, str)}
    if len(methods) > 1:
        raise InputError(f"The weights ask for {' and '.join(sorted(methods))}; use one method.")
    multiples: list[float | None]
    if methods:
        weight: float | str = methods.pop()
        free = [term for term in terms if term.weight == weight]
        balances = [1.0] if len(free) == 1 else _balances(free, A.column_squares(row_scale))
        multiples = [balances[free.index(t)] / balances[0] if t in free else None for t in terms]
    else:
        lead = next((float(term.weight) for term in terms if term.weight), 0.0)
        weight, multiples = lead, [float(term.weight) / (lead or 1) for term in terms]

    blocks, targets, follows, row = [], [np.empty(0)], [np.empty(0, dtype=bool)], 0
    for term, multiple in zip(terms, multiples, strict=True):
        factor = float(np.sqrt(float(term.weight) if multiple is None else multiple))
        for columns, penalty in term.parts if factor else ():
            rows = penalty.D.shape[0]
            blocks.append(Block(penalty.D, slice(row, row + rows), columns, factor))
            centre = np.zeros(penalty.D.shape[1]) if penalty.centre is None else penalty.centre
            targets.append(factor * (penalty.D @ centre) if centre.any() else np.zeros(rows))
            follows.append(np.full(rows, multiple is not None))
            row += rows
    shape = row, A.shape[1]
    joint = Regularization(
        D=assembled(blocks, shape) if blocks else as_operator(sparse.csr_array(shape)),
        target=np.concatenate(targets),
        follows=np.concatenate(follows),
        null_space=_null_space([term for term in terms if term.weight], A.shape[1]),
    )
    return joint, weight, multiples


def _balances(terms: Sequence[Term], data_squares: Floats) -> list[float]:
    """Return the weight at which each term has the Frobenius norm of its columns of A/σ."""
    balances = []
    for term in terms:
        data = sum(data_squares[columns].sum() for columns, _ in term.parts)
        own = sum(p.D.column_squares(np.ones(p.D.shape[0])).sum() for _, p in term.parts)
        balances.append(float(data / own) if data and own else 1.0)
    return balances


def _null_space(terms: Sequence[Term], count: int) -> Floats | None:
    """Any one term's null space on a field holds that of the sum, so the smallest is taken."""
    smallest: dict[int, Floats] = {}
    for columns, penalty in (part for term in terms for part in term.parts):
        space = penalty.null_space
        if space is not None and space.shape[1] <= smallest.get(columns.start, space).shape[1]:
            smallest[columns.start] = space
    if sum(map(len, smallest.values())) < count:
        return None
    joint: Floats = block_diag(*(smallest[start] for start in sorted(smallest)))
    return joint
