"""The grammar of phase names: from "sScS" to the legs that the wave runs."""

import re
from functools import lru_cache
from typing import Any, Literal, NamedTuple, TypeAlias

from attrs import evolve, frozen

from tomoframe.runtime.errors import InputError

MAX_NAME_LENGTH = 64

# A level is "source", "receiver", "sea", "surface", "moho", "cmb", "icb", "centre", or a depth in
# km. "surface" is the top of the solid, and "sea" that of the water on it.
Level: TypeAlias = str | float
Shape: TypeAlias = Literal["down", "up", "turning", "diffracted", "head"]
# The upper and the lower crust, the uppermost mantle, and the mantle below that.
Zone: TypeAlias = Literal["g", "b", "n", "deep"]

_TOKEN = re.compile(
    r"(?P<letter>[PSKIJps])(?P<kind>diff?|[gbn])?"
    r"(?P<junction>[ci]|w+|[v^]?(?:m|[0-9]+(?:\.[0-9]+)?))?"
)
_CORE_LEGS = re.compile(r"(?<=[PS])([2-9])K")  # as in P4KP
_ROUND_INNER_CORE = re.compile(r"K([PS])diff?$")  # as in PKPdif
_ZONES: dict[str, Zone] = {"g": "g", "b": "b", "n": "n"}
_TOPS = ("surface", "cmb", "icb", "centre")
_REGION = {"P": 0, "S": 0, "p": 0, "s": 0, "K": 1, "I": 2, "J": 2}


@frozen
class Leg:
    """A stretch of one wave type in one region: 0 the mantle, 1 the outer and 2 the inner core.

    A turning leg bottoms above `floor`, and a diffracted wave runs along it. A leg with a `zone`
    turns in that, is diffracted along its bottom, or is a head wave along its top.
    """

    wave: Literal["P", "S"]
    region: int
    shape: Shape
    start: Level
    end: Level
    floor: Level | None = None
    zone: Zone | None = None


@frozen
class Phase:
    """A phase name, parsed.

    `branch` is "ab" or "bc" for one side of the least distance, and "" for both.
    """

    name: str
    legs: tuple[Leg, ...]
    branch: str = ""

    def in_shadow(self) -> "Phase | None":
        """Return the diffracted wave that continues a direct wave or its depth phase."""
        *before, last = self.legs
        is_direct = all(leg.shape == "up" or leg.start == "sea" for leg in before)
        if last.shape != "turning" or last.floor != "cmb" or not is_direct:
            return None
        return Phase(self.name + "diff", (*before, evolve(last, shape="diffracted")))

    def along_zone(self) -> "Phase | None":
        """Return the wave along a boundary that continues legs which turn in a zone."""
        kinds = {(leg.wave, leg.zone) for leg in self.legs if leg.zone}
        if heads := {kind for kind in kinds if kind[1] == "n"}:
            kinds = heads
        if len(kinds) != 1:  # one ray parameter cannot graze two boundaries
            return None
        shape: Shape = "head" if heads else "diffracted"
        legs = (evolve(g, shape=shape) if (g.wave, g.zone) in kinds else g for g in self.legs)
        return evolve(self, legs=tuple(legs))

    def with_leg(self, **changes: Any) -> "Phase":
        """Return a phase of one leg, with that leg changed."""
        return evolve(self, legs=(evolve(self.legs[0], **changes),))


class _Token(NamedTuple):
    letter: str
    kind: str
    junction: str


class _Junction(NamedTuple):
    level: Level
    arrives_down: bool
    leaves_down: bool


@lru_cache(maxsize=256)
def parse_phase(name: str) -> Phase:
    """Return the legs of a phase, named as in TauP or in the IASPEI list.

    >>> [(leg.wave, leg.shape) for leg in parse_phase("sScP").legs]
    [('S', 'up'), ('S', 'down'), ('P', 'up')]
    """
    try:
        if len(name) > MAX_NAME_LENGTH:
            raise ValueError(f"it is longer than {MAX_NAME_LENGTH} characters")
        spelt = _CORE_LEGS.sub(lambda count: "K" * int(count[1]), name)
        body, branch = _split_branch(_ROUND_INNER_CORE.sub(r"Kdiff\1", spelt))
        return Phase(name, _legs(_tokens(body)), branch)
    except ValueError as fault:
        raise InputError(
            f"unknown phase {name[:MAX_NAME_LENGTH]!r}: {fault}; use TauP names, as P, sS or ScS"
        ) from None


def _split_branch(name: str) -> tuple[str, str]:
    body, suffix = name[:-2], name[-2:]
    if "K" not in body or "I" in body or suffix not in ("ab", "bc", "ac", "df"):
        return name, ""
    if suffix == "df":
        return body.replace("K", "KIK"), ""
    return body, "" if suffix == "ac" else suffix


def _tokens(name: str) -> list[_Token]:
    tokens: list[_Token] = []
    position = 0
    while position < len(name) or not tokens:
        match = _TOKEN.match(name, position)
        if not match:
            raise ValueError(f"no leg starts at {name[position:]!r}")
        tokens.append(_Token(*match.groups(default="")))
        position = match.end()
    if _REGION[tokens[0].letter] or _REGION[tokens[-1].letter] or tokens[-1].junction:
        raise ValueError("it must start and end with a P or S leg")
    return tokens


def _legs(tokens: list[_Token]) -> tuple[Leg, ...]:
    legs = []
    start = _Junction("source", False, leaves_down=tokens[0].letter.isupper())
    for token, following in zip(tokens, [*tokens[1:], None], strict=True):
        end = _junction(token, following, start.leaves_down)
        legs.append(_leg(token, start, end))
        through_sea = Leg("P", 0, "up", "surface", "sea"), Leg("P", 0, "down", "sea", "surface")
        legs += through_sea * token.junction.count("w")
        start = end
    return tuple(legs)


def _junction(token: _Token, following: _Token | None, heading_down: bool) -> _Junction:
    """Return where and how a leg hands over to the next."""
    if following is None:
        return _Junction("receiver", False, False)
    region, next_region = _REGION[token.letter], _REGION[following.letter]
    mark = token.junction
    if not mark:
        if abs(next_region - region) > 1:
            raise ValueError(f"{token.letter} cannot lead to {following.letter}")
        if next_region > region:
            return _Junction(_TOPS[next_region], True, True)
        return _Junction(_TOPS[region], False, leaves_down=next_region == region)
    if region != next_region or region != (1 if mark == "i" else 0):
        raise ValueError(f"{mark} cannot stand between {token.letter} and {following.letter}")
    if mark[0] == "w":
        return _Junction("surface", False, True)
    if mark in "ci":
        return _Junction(_TOPS[region + 1], True, False)
    level: Level = "moho" if mark.endswith("m") else float(mark.lstrip("^v"))
    # In common use PmP reflects off the top of the Moho, and S660S off the underside of the 660.
    plain_bounce = mark[0] not in "^v" and token.letter == following.letter and heading_down
    if mark[0] == "v" or (plain_bounce and level == "moho"):
        return _Junction(level, True, False)
    if mark[0] == "^" or plain_bounce:
        return _Junction(level, False, True)
    passes_down = heading_down and following.letter.isupper()
    return _Junction(level, passes_down, passes_down)


def _leg(token: _Token, start: _Junction, end: _Junction) -> Leg:
    region = _REGION[token.letter]
    wave: Literal["P", "S"] = "S" if token.letter in "SsJ" else "P"
    if not start.leaves_down:
        if end.arrives_down or token.kind:
            raise ValueError(f"its {token.letter}{token.kind} leg would have to go down, not up")
        return Leg(wave, region, "up", start.level, end.level)
    if token.letter.islower():
        raise ValueError(f"{token.letter} is an upgoing leg, but here the wave goes down")
    is_diffracted = token.kind.startswith("dif")
    if token.kind and (region > is_diffracted or end.arrives_down):
        raise ValueError(f"{token.letter}{token.kind} must stay in the mantle and come back up")
    if end.arrives_down:
        return Leg(wave, region, "down", start.level, end.level)
    if token.kind in _ZONES:
        return Leg(wave, region, "turning", start.level, end.level, zone=_ZONES[token.kind])
    shape: Shape = "diffracted" if is_diffracted else "turning"
    return Leg(wave, region, shape, start.level, end.level, _TOPS[region + 1])
