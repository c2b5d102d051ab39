"""Integrals of one function of radius, such as a planet's mass."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from attrs import frozen

import tomoframe as tf


@frozen(kw_only=True)
class Functionals:
    """The name or file of a kernel G(r), with the value of ∫ G m dr."""

    name = "1-D functionals"
    columns = (
        tf.Column("kernel", "source", "text"),
        tf.Column("value", "value"),
        tf.Column("sigma_s", "error", units="s"),
    )
    precedence = 1

    def observed(self, columns: Mapping[str, Any]) -> tf.Observed:
        """Return the values. Their sizes differ so widely that equal errors would silence some."""
        values = columns["value"]
        sigma = columns.get("sigma_s", np.full(len(values), np.nan))
        if (np.isnan(sigma) & ~np.isnan(values)).any():
            tf.warn(
                "A table of functionals gives no sigma, so each value is taken to be good to 0.1 %."
            )
            sizes = np.abs(np.nan_to_num(values))
            sizes[sizes == 0] = sizes.max() or 1
            sigma = np.where(np.isnan(sigma), 1e-3 * sizes, sigma)
        return tf.Observed(whole=values, sigma=sigma)

    def defaults(self, data: tf.Data) -> tf.Defaults:
        # They have no events to hold out, and may be badly conditioned.
        return tf.Defaults(
            {"kernel": "radial", "parameterization": "radial", "solver": {"tol": 1e-10}},
            "The data are integrals over radius, which by default give one profile.",
            weight_rules=("discrepancy", "gcv"),
        )

    def sample(self, rng: np.random.Generator, rows: int) -> pd.DataFrame:
        kernels, values = np.resize(["mass", "inertia"], rows), np.resize([6e24, 8e37], rows)
        return pd.DataFrame({"kernel": kernels, "value": values, "sigma": 1e-3 * values})
