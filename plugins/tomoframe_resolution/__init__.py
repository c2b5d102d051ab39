"""Resolution tests."""

import tomoframe as tf


@tf.hookimpl
def tomoframe_plugins() -> list[tf.Manifest]:
    return [
        tf.Manifest(
            kind="estimator",
            name="checkerboard",
            summary="Inverts the delays of an alternating pattern, to show where it comes back.",
            target="tomoframe_resolution.checkerboard:Checkerboard",
        )
    ]
