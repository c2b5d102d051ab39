"""From the phase names of bulletins to those of TauP."""

import re

_RENAMED = {
    **dict.fromkeys(("P*", "PB"), "Pb"),
    **dict.fromkeys(("S*", "SB"), "Sb"),
    "PG": "Pg",
    "SG": "Sg",
    "PN": "Pn",
    "SN": "Sn",
    "PKP1": "PKPbc",
    "PKP2": "PKPab",
    "AP": "pP",
    "XP": "sP",
    "XS": "sS",
}
_IN_CAPITALS = re.compile(r"(?<=[PS])(?:[CM](?=[PS])|(?:DIFF?|AB|BC|AC|DF)$)")
_MULTIPLE = re.compile(r"(PcP|ScS|PmP|SmS)([2-9])")
# IASPEI's names (A, AML, IAmb, IVMs_BB, END), older ones (pmax, MLR), and types of magnitude.
_AMPLITUDE = re.compile(
    r"A|AM.*|I[AV]M.*|A?PG[AVD]|END|CODA|SPEC.*|.*MAX.*|M([LBSWDC].*)?", re.IGNORECASE
)


def is_amplitude(reported: str) -> bool:
    """Say whether a name is that of an amplitude or a duration, whose time is no arrival's.

    >>> [is_amplitude(name) for name in ("IAML", "IVmB_BB", "pmax", "AP", "PmP")]
    [True, True, True, False, False]
    """
    return bool(_AMPLITUDE.fullmatch(reported))


def taup_name(reported: str) -> str:
    """Return a phase's name as TauP spells it.

    A name that is not known here is left for the kernel to judge.

    >>> [taup_name(name) for name in ("PN", "P*", "PCP", "SCS2", "pPKP", "P'P'df", "pP", "LR")]
    ['Pn', 'Pb', 'PcP', 'ScSScS', 'pPKPdf', 'PKPPKPdf', 'pP', 'LR']
    """
    name = reported.replace("P'", "PKP").replace("S'", "SKS")
    name = _RENAMED.get(name) or _IN_CAPITALS.sub(lambda match: match[0].lower(), name)
    if multiple := _MULTIPLE.fullmatch(name):
        return multiple[1] * int(multiple[2])
    # A bulletin's bare PKP is the first core phase, whereas TauP's keeps out of the inner core.
    return name + "df" if name in ("PKP", "pPKP", "sPKP") else name
