"""From regularizers to their penalties on the fields of a model."""

from collections.abc import Sequence
from typing import Any, cast

import numpy as np
from attrs import evolve, field, frozen

from tomoframe.arrays import Floats, Ints
from tomoframe.inversion.regularization import Part, Term, Weight
from tomoframe.inversion.weights import rules_named
from tomoframe.linalg import as_operator
from tomoframe.protocols.members import optional
from tomoframe.protocols.model import Model, columns_of, named
from tomoframe.protocols.regularizer import JointRegularizer, Penalty, Regularizer
from tomoframe.registry.factory import require_returned, title
from tomoframe.runtime.errors import InputError, PluginError


@frozen(eq=False)
class WeightedRegularizer:
    """A regularizer, the fields that it acts on, and its weight or the rules that choose it.

    With no weight, it gets that of its penalty, or else the `default`.
    """

    regularizer: Regularizer | JointRegularizer
    fields: Sequence[str]
    weight: Weight | None
    default: Weight = field(factory=rules_named)

    @property
    def depends_on_model(self) -> bool:
        """Whether the run must take steps for it. A norm with a `value` is minimised in each."""
        return self.weight != 0 and bool(optional(self.regularizer, "about")) and not self.is_a_norm

    @property
    def is_a_norm(self) -> bool:
        """Whether it is minimised by reweighting."""
        members = (optional(self.regularizer, name) for name in ("about", "value"))
        return self.weight != 0 and all(members)


def own_fields(regularizer: object) -> list[str]:
    """Return the fields that a regularizer names, if any."""
    fields = list(optional(regularizer, "fields") or ())
    if len(set(fields)) < len(fields):
        raise InputError(f"The {title('regularizer', regularizer)} names a field twice: {fields}.")
    return fields


def penalties(
    regularizers: Sequence[WeightedRegularizer],
    weights: Sequence[Weight | None],
    model: Model,
    start: Model | None = None,
) -> list[Term]:
    """Return each regularizer's term about a model. It acts on the departure from any `start`."""
    origin = 0 * model.x if start is None else start.x
    pairs = zip(regularizers, weights, strict=True)
    return [_term(evolve(one, weight=weight), model, origin) for one, weight in pairs]


def _term(given: WeightedRegularizer, model: Model, origin: Floats) -> Term:
    if given.weight == 0 or not given.fields:
        return Term([], 0.0)
    regularizer, blocks = given.regularizer, named(model.unknowns, given.fields)
    acted_on: list[tuple[slice | Ints, Sequence[str]]] = [
        (block.columns, [block.field.name]) for block in blocks
    ]
    if len(own_fields(regularizer)) > 1:
        acted_on = [(columns_of(blocks), given.fields)]

    def parts_about(x: Floats) -> list[Part]:
        there = evolve(model, x=x - origin)
        found = ((at, checked_penalty(regularizer, there.of(fields))) for at, fields in acted_on)
        return [Part(at, _moved(penalty, origin[at])) for at, penalty in found]

    def value(x: Floats) -> float:
        there = evolve(model, x=x - origin)
        return sum(float(optional(regularizer, "value")(there.of(f))) for _, f in acted_on)

    parts = parts_about(model.x)
    own = parts[0].penalty.weight
    term = Term(parts, given.weight or (float(own) if own else given.default), not given.weight)
    if not given.is_a_norm:
        return term
    return evolve(
        term, parts_about=parts_about, value=value, is_about_zero=np.array_equal(model.x, origin)
    )


def _moved(penalty: Penalty, origin: Floats) -> Penalty:
    if not origin.any():
        return penalty
    return evolve(penalty, centre=origin + (0 if penalty.centre is None else penalty.centre))


def checked_penalty(regularizer: Regularizer | JointRegularizer, model: Model) -> Penalty:
    """Return a regularizer's penalty about a model of its fields alone, with D as an Operator."""
    name, count = title("regularizer", regularizer), len(model.x)
    there = optional(regularizer, "about", lambda model: regularizer)(model)
    if not isinstance(there, Regularizer):
        raise PluginError(f"The {name} must return a regularizer from `about`.")
    acted_on = model.unknowns if len(model.unknowns) > 1 else model.unknowns[0].basis
    penalty = there.penalty(cast(Any, acted_on))
    require_returned("regularizer", regularizer, penalty, Penalty)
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
    return evolve(penalty, D=D)
