"""One-dimensional problems, and models built from the data kernels."""

import tomoframe as tf


@tf.hookimpl
def tomoframe_plugins() -> list[tf.Manifest]:
    return [
        tf.Manifest(
            kind="kernel",
            name="radial",
            summary="Integrals over radius, such as the mass and the moment of inertia.",
            target="tomoframe_radial.functionals:Functionals",
        ),
        tf.Manifest(
            kind="parameterization",
            name="radial",
            summary="Layers, polynomials or B-splines in radius alone.",
            target="tomoframe_radial.profiles:RadialProfile",
        ),
        tf.Manifest(
            kind="parameterization",
            name="representers",
            summary="The model expanded in the data kernels, through the Gram matrix.",
            target="tomoframe_radial.representers:Representers",
        ),
    ]
