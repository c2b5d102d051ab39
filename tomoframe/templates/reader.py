"""Cross-hole times: under the line HOLES, the depths of source and receiver in m, and a time in s."""

from pathlib import Path

import numpy as np
import pandas as pd
from attrs import frozen

import tomoframe as tf
from tomoframe.data import read_text


@frozen(kw_only=True)
class Example:
    """Gives a row for every measurement, usable or not. The core checks the values."""

    gap: float = tf.option(5.0, "The distance between the holes, in m.")

    def recognises(self, path: Path, start: str) -> bool:
        return start.startswith("HOLES\n")

    def read(self, path: Path) -> tf.Records:
        first, *rest = read_text(path).split("\n")
        if first != "HOLES":
            raise tf.InputError(f"{path}, line 1: it is not HOLES; choose another reader.")
        rows = {line: text.split() for line, text in enumerate(rest, start=2) if text.strip()}
        cells = [row if len(row) == 3 else [""] * 3 for row in rows.values()]
        table = pd.DataFrame(cells, columns=["sy", "ry", "t_s"]).assign(sx=0.0, rx=self.gap)
        faults = {i: "write two depths and a time" for i, row in enumerate(cells) if not row[0]}
        return tf.Records(table=table, lines=np.array(list(rows)), faults=faults)
