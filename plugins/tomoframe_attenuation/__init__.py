"""The attenuation of body waves: t* for 1/Q."""

import tomoframe as tf


@tf.hookimpl
def tomoframe_plugins() -> list[tf.Manifest]:
    return [
        tf.Manifest(
            kind="table",
            name="attenuation",
            summary="t* of seismic phases, whole or as a change.",
            target="tomoframe_attenuation.tstar:AttenuationTable",
        ),
        tf.Manifest(
            kind="kernel",
            name="attenuation",
            summary="t* as the integral of 1/Q along the ray.",
            target="tomoframe_attenuation.tstar:Attenuation",
        ),
    ]
