"""Surface waves at many periods, and the velocity with depth that they sense."""

import tomoframe as tf


@tf.hookimpl
def tomoframe_plugins() -> list[tf.Manifest]:
    return [
        tf.Manifest(
            kind="kernel",
            name="dispersion",
            summary="Rayleigh and Love waves at many periods, for shear velocity in 3-D.",
            target="tomoframe_dispersion.kernel:Dispersion",
        )
    ]
