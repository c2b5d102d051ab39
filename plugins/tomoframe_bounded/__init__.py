"""Least squares under constraints."""

import tomoframe as tf


@tf.hookimpl
def tomoframe_plugins() -> list[tf.Manifest]:
    return [
        tf.Manifest(
            kind="solver",
            name="bounded",
            summary="Positivity, box bounds or a bound on the norm, by projected gradients.",
            target="tomoframe_bounded.bounded:Bounded",
        ),
    ]
