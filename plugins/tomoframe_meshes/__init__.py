"""Models on the nodes of a subdivided icosahedron."""

import tomoframe as tf


@tf.hookimpl
def tomoframe_plugins() -> list[tf.Manifest]:
    return [
        tf.Manifest(
            kind="parameterization",
            name="tessellation",
            summary="Linear interpolation in the triangles of a subdivided icosahedron.",
            target="tomoframe_meshes.parameterizations:Tessellation",
        ),
        tf.Manifest(
            kind="parameterization",
            name="bsplines",
            summary="Spherical B-splines on near-uniform knots, times B-splines in depth.",
            target="tomoframe_meshes.parameterizations:BSplines",
        ),
    ]
