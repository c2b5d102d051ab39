"""t* = ∫ dt / Q along the rays of body waves."""

from collections.abc import Sequence
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
from attrs import evolve, frozen, validators

import tomoframe as tf
from tomoframe.arrays import Floats
from tomoframe.earth import PlacedRays, RayTracer, load_earth, place_rays
from tomoframe.geometry import Shell

_VALUES = (
    tf.Column("tstar_s", "value", units="s", limits=(-1e3, 1e3), aliases=["tstar"]),
    tf.Column(
        "dtstar_s", "value", units="s", limits=(-1e3, 1e3), aliases=["dtstar"], is_delay=True
    ),
)


@frozen(kw_only=True)
class AttenuationTable:
    """The geometry of body waves, with `tstar_s`, or its departure `dtstar_s` from some reference."""

    name = "attenuation"

    @property
    def columns(self) -> list[tf.Column]:
        of_times = tf.create("table", "body-waves").columns
        return [*(column for column in of_times if column.role != "value"), *_VALUES]

    def defaults(self, data: tf.Data) -> tf.Defaults:
        survey = tf.create("table", "body-waves").defaults(data).survey
        recipe = {"kernel": "attenuation", "parameterization": "blocks"}
        why = "The data are t* of body waves, which by default give 1/Q in blocks."
        if survey != "array":
            return tf.Defaults(recipe, why, survey=survey)
        why += " Those lie under the array, and each event's mean of each phase is free."
        relative = {
            "data": {"relative": True},
            "regularizer": {"name": "smoothing", "zero_mean": True},
        }
        return tf.Defaults({**recipe, **relative}, why, survey=survey)

    def sample(self, rng: np.random.Generator, rows: int) -> pd.DataFrame:
        ends = {"evlat": (-20, 20), "evlon": (-10, 10), "stlat": (-20, 20), "stlon": (50, 70)}
        places = {name: rng.uniform(*span, rows) for name, span in ends.items()}
        return pd.DataFrame(places).assign(
            phase="S", evdep_km=33.0, tstar_s=rng.normal(4, 0.3, rows)
        )


@frozen(kw_only=True)
class Attenuation:
    """t* = ∫ (1/Q) dt along the first arrival of the named phase, so a uniform Q gives T/Q."""

    earth: str | Sequence[Sequence[float]] = tf.option(
        "prem", "prem, ak135, iasp91, a .nd or .tvel file, or rows of top_km, vp, vs.", path=True
    )
    radius: float | None = tf.option(
        None, "The planet's, in km. By default the Earth's, or that of a model with a core."
    )
    local: bool | None = tf.option(
        None,
        "Whether P and S mean the first arrival, as by default, or only a wave that turns.",
    )
    qp_qs: float | None = tf.option(
        None,
        "Qp/Qs, which makes the field 1/Qs. By default it is 1/Q of whichever wave the rays travel as.",
        validator=validators.optional(validators.gt(0)),
    )
    whole: bool | None = tf.option(
        None,
        "Whether the field is 1/Q itself, and not its change. By default, for whole tstar_s.",
    )

    @cached_property
    def tracer(self) -> RayTracer:
        return RayTracer(load_earth(self.earth, self.radius), local=self.local is not False)

    def bind(self, data: tf.Data) -> Self:
        data.require("attenuation", "attenuation")
        if "tstar_s" in data.columns and "dtstar_s" in data.columns:
            raise tf.InputError(
                "tstar_s gives 1/Q and dtstar_s its change, so they cannot share a field. Take the "
                "reference off the one, or invert them separately."
            )
        if self.qp_qs is None and len(self._depths_by_wave(data)) > 1:
            tf.warn("P and S waves are taken to share one Q. Set kernel.qp_qs; 2.25 is usual.")
        whole = "dtstar_s" not in data.columns and not data.relative
        return evolve(self, whole=whole) if self.whole is None else self

    def _depths_by_wave(self, data: tf.Data) -> list[tuple[float, float]]:
        """Return the depths that P and that S waves sense above the core, as far as they do."""
        sensed = self.tracer.sensed_depths(data["phase"]).values()
        return [depths for depths in sensed if depths[0] < self.tracer.model.cmb]

    def fields(self, data: tf.Data) -> list[tf.Field]:
        data.require("attenuation", "attenuation")
        model, what = self.tracer.model, "1/Q" if self.qp_qs is None else "1/Qs"
        return [
            tf.Field(
                name="dqinv",
                long_name=f"Attenuation {what}" if self.whole else f"Change of attenuation {what}",
                domain=Shell(0.0, model.cmb, model.radius),
                units="1",
                scale=1.0,
                whole=bool(self.whole),
            )
        ]

    def row_sums(self, rows: tf.Data) -> Floats | None:
        """Return each ray's time, which is its t* for Q = 1, if all of it counts in full."""
        return self._placed(rows).arrivals.time if self.qp_qs is None else None

    def _placed(self, rows: tf.Data) -> PlacedRays:
        source = rows["evlat"], rows["evlon"], rows["evdep_km"]
        station = rows["stlat"], rows["stlon"]
        height = rows.columns.get("stelev_m", 0.0) / 1000
        return place_rays(self.tracer, rows["phase"], source, station, rows["major"], height=height)

    def support(self, rows: tf.Data) -> tf.Support:
        placed = self._placed(rows)
        times = placed.rays.time / np.where(placed.rays.shear, 1.0, self.qp_qs or 1.0)
        return tf.Support(
            parts=[placed.paths("dqinv", times)],
            reference=np.zeros(len(rows)),
            rejected=placed.arrivals.rejected,
            notices=placed.arrivals.notices,
        )
