"""Tomography along straight lines: cross-hole times and X-ray CT."""

import tomoframe as tf


@tf.hookimpl
def tomoframe_plugins() -> list[tf.Manifest]:
    return [
        tf.Manifest(
            kind="kernel",
            name="straight",
            summary="Line integrals along straight rays, in 2-D or 3-D.",
            target="tomoframe_straight.kernel:Straight",
        ),
        tf.Manifest(
            kind="parameterization",
            name="grid",
            summary="Pixels or voxels in a box, crossed exactly.",
            target="tomoframe_straight.grid:CartesianGrid",
        ),
        tf.Manifest(
            kind="solver",
            name="fbp",
            summary="Filtered back projection of parallel or fan beams.",
            target="tomoframe_straight.fbp:FilteredBackprojection",
        ),
    ]
