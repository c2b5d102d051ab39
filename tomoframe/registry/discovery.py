"""Walk the entry points, so that one broken package costs a warning and no more."""

from collections.abc import Iterable
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from typing import NamedTuple

import pluggy

from tomoframe.registry import hooks
from tomoframe.registry.hooks import KINDS, Manifest
from tomoframe.runtime.errors import InputError, unknown_name, warn


class Listing(NamedTuple):
    """A manifest, and the distribution that it came from. `cls` is there if it came from none."""

    manifest: Manifest
    package: str
    version: str
    cls: type | None = None


class Registry:
    """The plugins behind some entry points."""

    def __init__(self, points: Iterable[EntryPoint]) -> None:
        self._manager = pluggy.PluginManager("tomoframe")
        self._manager.add_hookspecs(hooks)
        self.failures: list[str] = []
        found: dict[tuple[str, str, str], Listing] = {}
        for point in sorted(points, key=lambda point: point.value):
            about = point.dist.metadata if point.dist else {"Name": point.module, "Version": ""}
            package = about["Name"]
            try:
                for manifest in self._load(point):
                    key = manifest.kind, manifest.name, manifest.target
                    found.setdefault(key, Listing(manifest, package, about["Version"]))
            except (Exception, SystemExit) as fault:
                cause = f"{type(fault).__name__}: {fault}"
                self.failures.append(f"Plugin {point.name!r} of {package} failed to load: {cause}")
                warn(self.failures[-1])
        self.listings = [found[key] for key in sorted(found)]

    def _load(self, point: EntryPoint) -> list[Manifest]:
        plugin = point.load()
        plugin = plugin() if isinstance(plugin, type) else plugin
        if self._manager.is_registered(plugin):
            return []
        others = self._manager.get_plugins()
        self._manager.register(plugin, point.value)
        answers = self._manager.subset_hook_caller("tomoframe_plugins", others)()
        if not answers:
            raise TypeError("it has no @tomoframe.hookimpl tomoframe_plugins() that returns a list")
        manifests = list(answers[0])
        for manifest in manifests:
            if not isinstance(manifest, Manifest) or manifest.kind not in KINDS:
                raise TypeError(f"{manifest!r} is not a Manifest of a kind among {KINDS}")
        return manifests

    def add(self, manifest: Manifest, cls: type) -> None:
        """List a class that comes from no package.

        A name that was added before is replaced, as when a notebook's cell runs again.
        """
        for entry in self.listings:
            if entry.manifest[:2] == manifest[:2] and entry.cls is None:
                raise InputError(
                    f"The {manifest.kind} {manifest.name!r} belongs to {entry.package}; rename it."
                )
        others = [entry for entry in self.listings if entry.manifest[:2] != manifest[:2]]
        listing = Listing(manifest, cls.__module__, "(not installed)", cls)
        self.listings = sorted([*others, listing], key=lambda entry: entry.manifest[:2])

    def names(self, kind: str) -> list[str]:
        return [entry.manifest.name for entry in self.listings if entry.manifest.kind == kind]

    def find(self, kind: str, name: str) -> Listing:
        if kind not in KINDS:
            raise unknown_name("kind of plugin", kind, KINDS)
        claims = [entry for entry in self.listings if entry.manifest[:2] == (kind, name)]
        if not claims:
            raise InputError(
                " ".join([str(unknown_name(kind, name, self.names(kind))), *self.failures])
            )
        if len(claims) > 1:
            rivals = " and ".join(f"{entry.package} ({entry.manifest.target})" for entry in claims)
            raise InputError(f"The {kind} {name!r} is claimed by {rivals}. Uninstall one of them.")
        return claims[0]


@cache
def installed() -> Registry:
    """Return the registry of the entry-point group "tomoframe"."""
    return Registry(entry_points(group="tomoframe"))
