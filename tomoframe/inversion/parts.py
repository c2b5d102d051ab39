"""Split a run into the parts that share no field and no regularizer, and so do not interact."""

from collections.abc import Iterator

import numpy as np
from attrs import evolve, frozen

from tomoframe.forward.linearization import Forward, Linearization
from tomoframe.inversion.setup import Setup, Step
from tomoframe.protocols.model import Model


@frozen(eq=False)
class Independent:
    """Some kinds of data as a run of their own, and the numbers of its groups and regularizers."""

    setup: Setup
    linear: Linearization
    model: Model
    groups: list[int]
    terms: list[int]


def independent_parts(setup: Setup, step: Step) -> Iterator[Independent]:
    """Yield each part, as it stands at a step."""
    sensed = [{block.field.name for block in group.A.unknowns} for group in setup.forward.groups]
    acted_on = [set(regularizer.fields) for regularizer in setup.regularizers]
    linked: list[set[str]] = []
    for fields in (*sensed, *acted_on):
        joined = fields.union(*(other for other in linked if other & fields))
        linked = [other for other in linked if not other & fields] + [joined]
    for groups, terms in sorted(
        (
            [number for number, own in enumerate(sensed) if own & fields],
            [number for number, own in enumerate(acted_on) if own & fields],
        )
        for fields in filter(None, linked)
    ):
        yield _part_of(setup, step, groups, terms)


def _part_of(setup: Setup, step: Step, numbers: list[int], terms: list[int]) -> Independent:
    groups = [setup.forward.groups[number] for number in numbers]
    fields = {u.field.name: None for group in groups for u in group.A.unknowns}
    model = step.model.of(fields)
    if (blunders := setup.method.blunders) is not None:
        blunders = np.concatenate([blunders[setup.forward.rows[number]] for number in numbers])
    part = evolve(
        setup,
        forward=Forward(groups, model.unknowns),
        regularizers=[setup.regularizers[term] for term in terms],
        method=evolve(setup.method, observer=None, blunders=blunders),
        statics={numbers.index(n): one for n, one in setup.statics.items() if n in numbers},
        judged=[i for i, number in enumerate(numbers) if number in setup.judged],
    ).starting_from(setup.start and setup.start.of(fields))
    linear = Linearization([step.linear.matrices[n] for n in numbers], model.unknowns)
    return Independent(part, linear, model, numbers, terms)
