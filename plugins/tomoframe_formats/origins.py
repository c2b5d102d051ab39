"""The rule, for every format, by which an event's picks get their origin."""

from collections.abc import Sequence
from typing import NamedTuple

_HYPOCENTRES = ("", "hypocenter", "hypocentre", "rupture start")


class Origin(NamedTuple):
    """What a file says of one of an event's origins."""

    line: int
    kind: str = ""  # one of QuakeML's types of origin, if it is stated
    preferred: bool = False
    arrivals: int = 0  # how many of the picks the file ties to it
    rejected: bool = False


class Choice(NamedTuple):
    """Two origins, by their place in the list. They differ if the picks are tied to a centroid."""

    hypocentre: int  # from which the picks are timed
    associated: int  # to which their phase names, distances and azimuths refer


def choose_origin(origins: Sequence[Origin]) -> Choice | str:
    """Return the origin of an event's picks, or why they have none.

    A pick is the onset of a wave from where the rupture began, so only a hypocentre will do. One
    with arrivals comes first, then the preferred one, that with most arrivals, and the first listed.

    >>> choose_origin([Origin(5, "centroid", preferred=True), Origin(6)])
    Choice(hypocentre=1, associated=1)
    """
    if not origins:
        return "its event has no origin; add one"
    standing = [i for i, origin in enumerate(origins) if not origin.rejected]
    for origin in origins:
        if origin.rejected and (not standing or (origin.preferred and _is_hypocentre(origin))):
            return (
                f"its origin, on line {origin.line}, is marked as rejected; change that to use it"
            )

    def rank(i: int) -> tuple[bool, bool, int]:
        return origins[i].arrivals > 0, origins[i].preferred, origins[i].arrivals

    best = max(standing, key=rank)
    hypocentre = max((i for i in standing if _is_hypocentre(origins[i])), key=rank, default=None)
    if hypocentre is None:
        line, kind = origins[best][:2]
        return f"its origin, on line {line}, is of the type {kind!r}; add the event's hypocentre"
    borrowed = origins[best].arrivals and not origins[hypocentre].arrivals
    return Choice(hypocentre, best if borrowed else hypocentre)


def _is_hypocentre(origin: Origin) -> bool:
    return origin.kind in _HYPOCENTRES
