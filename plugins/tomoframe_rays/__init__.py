"""Ray-theoretical kernels."""

import tomoframe as tf


@tf.hookimpl
def tomoframe_plugins() -> list[tf.Manifest]:
    return [
        tf.Manifest(
            kind="kernel",
            name="ray",
            summary="Body waves along their rays in a 1-D Earth.",
            target="tomoframe_rays.body_waves:Ray",
        ),
        tf.Manifest(
            kind="kernel",
            name="great-circle",
            summary="Surface waves of one period along great circles.",
            target="tomoframe_rays.surface_waves:GreatCircle",
        ),
    ]
