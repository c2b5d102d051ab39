"""The commands that do no work, against importing NumPy."""

import sys

from timing import TOMOFRAME, measured, race, report


def run():
    commands = [
        (sys.executable, "-c", "import numpy"),
        (TOMOFRAME, "--help"),
        (TOMOFRAME, "plugins"),
    ]
    (numpy, *ours), outcomes = race(*(lambda c=c: measured(*c) for c in commands), rounds=11)
    assert "invert" in outcomes[1][2] and "lsqr" in outcomes[2][2]
    return all(
        [
            report(f"tomoframe {c[1]}", seconds, "import numpy", numpy, 1 / 3)
            for c, seconds in zip(commands[1:], ours, strict=True)
        ]
    )
