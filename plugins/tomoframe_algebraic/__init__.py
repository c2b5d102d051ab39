"""Algebraic reconstruction techniques, which work from the rows of the matrix."""

import tomoframe as tf


@tf.hookimpl
def tomoframe_plugins() -> list[tf.Manifest]:
    return [
        tf.Manifest(
            kind="solver",
            name="kaczmarz",
            summary="ART: projects onto one row at a time; plain, augmented or extended.",
            target="tomoframe_algebraic.kaczmarz:Kaczmarz",
        ),
        tf.Manifest(
            kind="solver",
            name="sirt",
            summary="Simultaneous iterative reconstruction, plain or corrected.",
            target="tomoframe_algebraic.sirt:Sirt",
        ),
        tf.Manifest(
            kind="solver",
            name="backprojection",
            summary="Spreads each datum along its ray, once. Blurred, and no minimiser.",
            target="tomoframe_algebraic.sirt:Backprojection",
        ),
    ]
