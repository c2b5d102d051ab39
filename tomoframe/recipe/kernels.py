"""Choose the kernel of each kind and set of data, and adapt it to the rows."""

from collections.abc import Mapping, Sequence

from attrs import evolve, frozen

from tomoframe.data import Data
from tomoframe.data.dataset import WrongKindError
from tomoframe.forward.binding import bind_kernel
from tomoframe.forward.composite import BySet, Joint, rows_by_set
from tomoframe.protocols.kernel import Kernel
from tomoframe.protocols.members import optional
from tomoframe.protocols.table import Defaults
from tomoframe.recipe.components import Component, component, kernel_like, shared_out
from tomoframe.recipe.groups import LoadedGroup
from tomoframe.recipe.recipe import Recipe
from tomoframe.recipe.tables import Tables
from tomoframe.registry.factory import create, plugin_class
from tomoframe.registry.options import fields_of, options_of
from tomoframe.runtime.errors import InputError


@frozen(eq=False)
class Kernels:
    """The kernels of one kind of data: the main one, any set's own, and those of extra fields."""

    main: Component[Kernel]
    of_sets: Sequence[Component[Kernel] | None]
    of_fields: Mapping[str, Component[Kernel]]

    @property
    def first(self) -> Component[Kernel]:
        """That of the first set, which stands for the reference model."""
        return self.of_sets[0] or self.main

    @property
    def components(self) -> list[Component[Kernel]]:
        return [self.main, *filter(None, self.of_sets), *self.of_fields.values()]


def chosen_kernels(recipe: Recipe, groups: Sequence[LoadedGroup]) -> list[Kernels]:
    """Return the kernels that the recipe or the defaults give each kind.

    Where kinds are mixed, a kernel that is named goes to the kinds that it is for. The others get
    their default, with the options that both have.
    """
    asked, folder = recipe.section("kernel"), recipe.folder
    defaults = [_default_kernel(group.defaults, asked) for group in groups]
    if "name" in asked and len(groups) > 1:
        named = component("kernel", asked, defaults[0], folder)
        mains = [
            named if is_for else kernel_like(named, default, folder)
            for is_for, default in zip(_served(named, groups), defaults, strict=True)
        ]
    else:
        mains = shared_out("kernel", asked, defaults, folder)
    mains = [in_earth(main, group.earth) for main, group in zip(mains, groups, strict=True)]
    extra: list[dict[str, Component[Kernel]]] = [{} for _ in groups]
    for name, table in recipe.fields.items():
        if "kernel" in table:
            served = _served(kernel_like(mains[0], table["kernel"], folder), groups)
            for main, own, is_for in zip(mains, extra, served, strict=True):
                own |= {name: kernel_like(main, table["kernel"], folder)} if is_for else {}
    return [
        Kernels(main, [s.kernel and kernel_like(main, s.kernel, folder) for s in group.sets], own)
        for main, group, own in zip(mains, groups, extra, strict=True)
    ]


def _default_kernel(defaults: Defaults, asked: Tables) -> Tables:
    usual, other = defaults.recipe.get("kernel", {}), defaults.other_kernel
    if other is None or "name" in asked or "name" not in usual:
        return dict(usual)
    own, others = (
        fields_of(plugin_class("kernel", name)).keys() for name in (usual["name"], other)
    )
    if not asked.keys() & (others - own):
        return dict(usual)
    return {key: value for key, value in usual.items() if key in others} | {"name": other}


def in_earth(kernel: Component[Kernel], earth: object) -> Component[Kernel]:
    """Return a kernel with another 1-D model, or as it is for None."""
    if earth is None:
        return kernel
    options = options_of(kernel.plugin) | {"earth": earth}
    return evolve(kernel, plugin=create("kernel", kernel.name, **options))


def _served(kernel: Component[Kernel], groups: Sequence[LoadedGroup]) -> list[bool]:
    """Return which kinds a kernel is for. If none, all count, so that it refuses them itself."""
    served = [len(groups) == 1 or is_for(kernel.plugin, group.data) for group in groups]
    return served if any(served) else [True] * len(groups)


def is_for(kernel: Kernel, data: Data) -> bool:
    """Return whether a kernel takes this kind of data."""
    row = data.take(slice(1))
    try:
        bind_kernel(kernel, row)[1].fields(row)
    except InputError as fault:  # any other refusal is repeated when it sees all the rows
        return not isinstance(fault, WrongKindError)
    return True


def bound_kernels(kernels: Kernels, group: LoadedGroup, data: Data) -> tuple[Kernels, Kernel]:
    """Return the kernels adapted to a group's rows, and one kernel that stands for all of them."""

    def adapt(part: Component[Kernel], rows: Data) -> tuple[Component[Kernel], Kernel]:
        adapted, serving = bind_kernel(part.plugin, rows) if len(rows) else (part.plugin,) * 2
        return evolve(part, plugin=adapted), serving

    # What the main kernel learns, such as a reference velocity, is learnt from all rows and shared.
    main, kernel = adapt(kernels.main, data)
    own = [
        adapt(_filled(part, main), data.take(rows_by_set(data, group.set_of_file)[number]))
        if part
        else (None, kernel)
        for number, part in enumerate(kernels.of_sets)
    ]
    if any(kernels.of_sets):
        kernel = BySet([serving for _, serving in own], group.set_of_file)
        first = own[0][1]
        if optional(first, "branches") and all(serving == first for _, serving in own):
            kernel = first  # which keeps its matrix factored
    extra = {name: adapt(part, data) for name, part in kernels.of_fields.items()}
    if extra:
        kernel = Joint(kernel, {name: serving for name, (_, serving) in extra.items()})
    adapted = Kernels(main, [part for part, _ in own], {n: part for n, (part, _) in extra.items()})
    return adapted, kernel


def _filled(part: Component[Kernel], main: Component[Kernel]) -> Component[Kernel]:
    own, known = options_of(part.plugin), options_of(main.plugin)
    missing = {key: known[key] for key, value in own.items() if value is None and key in known}
    return evolve(part, plugin=type(part.plugin)(**own | missing))
