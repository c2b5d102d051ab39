"""Krylov-subspace solvers."""

import tomoframe as tf


@tf.hookimpl
def tomoframe_plugins() -> list[tf.Manifest]:
    return [
        tf.Manifest(
            kind="solver",
            name="lsqr",
            summary="Least squares by Golub-Kahan bidiagonalisation; one pass an iteration.",
            target="tomoframe_krylov.lsqr:Lsqr",
        )
    ]
