"""Solver: the steps towards the minimiser."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Literal, Protocol, runtime_checkable

from attrs import field, frozen

from tomoframe.arrays import Floats
from tomoframe.data import Data
from tomoframe.linalg import Problem
from tomoframe.protocols.model import Unknowns
from tomoframe.protocols.options import among_its_literals


@frozen(kw_only=True)
class Traits:
    """What a solver needs and what it finds. The conformance checks hold it to both.

    Attributes
    ----------
    needs
        "products" with G and Gᵀ only, the "rows" of G, "dense" factors of it, or the "geometry"
        of the rays: a `sequential` solver finds that in ``problem.A``, if it is a Sensitivity.
    reaches
        "minimum-norm": the least-squares solution, and the shortest one if there are many.
        "least-squares": some least-squares solution.
        "exact-fit": the shortest solution, if the equations are consistent.
        "weighted": the least Σ r²/ρ, and among such models the least Σ γ x².
        "none": no minimiser.
    row_power, column_power
        For "weighted": ρ and γ are the sums of |G| to these powers over the nonzero entries of
        each row and each column, or uniform for None.
    sequential
        Whether its steps depend on the order of the rows. If not, it gets the fastest order.
    scalable
        Whether the core may scale the columns of G where the minimiser is unique.
    conditionable
        Whether it may then also mix them. The solver must use only the products of G.
    regularized
        Whether it can take a regularizer.
    truncates
        Whether it regularizes by itself, so that a recipe with no [regularizer] gets none.
    linear
        Whether the model at which it ends is linear in the data. Bounds make it not so.
    distributable
        Whether it can run over MPI, where each rank's `Problem` has only some of the rows. By
        default it can if it needs only products and is not sequential.
    reuses_factors
        Whether a further weight costs it next to nothing. If not, the default solver is used to
        choose the weight, which is a property of the problem and not of the solver.
    chooses_weight
        Whether it finds a weight itself if the user gives none. `Problem.weight_is_open` then says
        so, and each `State` has the weight so far.
    """

    needs: Literal["products", "rows", "dense", "geometry"] = field(validator=among_its_literals)
    reaches: Literal["minimum-norm", "least-squares", "exact-fit", "weighted", "none"] = field(
        validator=among_its_literals
    )
    row_power: float | None = None
    column_power: float | None = None
    sequential: bool = False
    scalable: bool = False
    conditionable: bool = False
    regularized: bool = True
    truncates: bool = False
    reuses_factors: bool = False
    chooses_weight: bool = False
    linear: bool = True
    distributable: bool = field()

    @distributable.default
    def _by_products_alone(self) -> bool:
        return self.needs == "products" and not self.sequential


@frozen(kw_only=True)
class Outline:
    """A problem as it is known before any work: the shape of G, and what is asked of the solver.

    `weighted` says whether rows differ in σ. A "diagonal" D is square, with no zero on its diagonal.
    `unknowns` and `data` are there if tomoframe assembled the matrix.
    """

    shape: tuple[int, int]
    weighted: bool
    penalty: Literal["none", "diagonal", "general"]
    n_terms: int = 0  # as in Problem
    stop: str = "tolerance"
    unknowns: Sequence[Unknowns] = ()
    data: Data | None = None


@frozen(kw_only=True, eq=False)
class Spectrum:
    """Singular values s in descending order, with |u·d| and the filter factor of each."""

    singular_values: Floats
    coefficients: Floats
    filter_factors: Floats


@frozen(kw_only=True, eq=False)
class State:
    """An iterate of shape (unknowns, k), which the solver must not change after yielding it.

    It is the x of the `Problem`, which the core turns into a model.
    A solver that knows ‖r‖ and ‖Gᵀ r‖ for r = rhs − G x gives both, one value a column; otherwise
    the core spends a pass on them every few iterations. One that minimises something else gives
    as `gradient_norm` that of its own objective. `spectrum` is for the first right-hand side.

    Attributes
    ----------
    weight
        The weight to which x belongs, from a solver that chooses it.
    numbers
        Any figures of this step, which the history keeps by name.
    done
        Whether the solver has decided to stop here.
    passes
        How often this step read the matrix, other than through the products of the `Problem`.
    """

    x: Floats
    residual_norm: Floats | None = None
    gradient_norm: Floats | None = None
    spectrum: Spectrum | None = None
    weight: float | None = None
    numbers: Mapping[str, float] = field(factory=dict)
    done: bool = False
    passes: float = 0.0


@runtime_checkable
class Solver(Protocol):
    """Takes the steps towards the minimiser. Stop rules, history and progress belong to the core.

    A solver may have ``bind(outline: Outline) -> Self``, which is called once before any work. It
    fills in options that depend on the problem, and raises InputError if it cannot serve it.

    One that reaches "none" of the usual minimisers may have ``objective(problem, x) -> array``: what
    it minimises, for each column of x, and infinity where x is not allowed. The checks hold it to that.
    """

    @property
    def traits(self) -> Traits: ...

    def iterate(self, problem: Problem) -> Iterator[State]:
        """Yield the state after each iteration, without end. A direct solver yields once."""
