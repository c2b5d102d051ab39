"""First arrivals along bent rays."""

import tomoframe as tf


@tf.hookimpl
def tomoframe_plugins() -> list[tf.Manifest]:
    return [
        tf.Manifest(
            kind="kernel",
            name="eikonal",
            summary="First arrivals along rays that bend with the model, in a box or a planet.",
            target="tomoframe_eikonal.kernel:Eikonal",
        )
    ]
