"""The commands that do no work, against importing NumPy."""

import sys

import numpy as np
from timing import TOMOFRAME, measured, report

COMMANDS = (sys.executable, "-c", "import numpy"), (TOMOFRAME, "--help"), (TOMOFRAME, "plugins")


def run():
    rounds = [[measured(*command) for command in COMMANDS] for _ in range(11)]
    assert "invert" in rounds[0][1][2] and "lsqr" in rounds[0][2][2]
    numpy, usage, listing = np.median([[seconds for seconds, *_ in row] for row in rounds], axis=0)
    met = report("tomoframe --help", usage, "import numpy", numpy, 1 / 2)
    return met & report("tomoframe plugins", listing, "import numpy", numpy, 1 / 2)
