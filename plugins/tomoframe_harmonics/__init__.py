"""Global smooth models."""

import tomoframe as tf


@tf.hookimpl
def tomoframe_plugins() -> list[tf.Manifest]:
    return [
        tf.Manifest(
            kind="parameterization",
            name="harmonics",
            summary="Real spherical harmonics, times layers, polynomials or B-splines in depth.",
            target="tomoframe_harmonics.harmonics:SphericalHarmonics",
        ),
    ]
