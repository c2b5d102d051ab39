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
        ),
        tf.Manifest(
            kind="solver",
            name="lsmr",
            summary="Like LSQR, but the gradient falls steadily; one pass an iteration.",
            target="tomoframe_krylov.lsmr:Lsmr",
        ),
        tf.Manifest(
            kind="solver",
            name="cg",
            summary="Conjugate gradients on the normal equations, which are never formed.",
            target="tomoframe_krylov.descent:ConjugateGradients",
        ),
        tf.Manifest(
            kind="solver",
            name="steepest-descent",
            summary="Down the gradient, with the best step each time.",
            target="tomoframe_krylov.descent:SteepestDescent",
        ),
        tf.Manifest(
            kind="solver",
            name="hybrid-lsqr",
            summary="LSQR that chooses the weight as it goes.",
            target="tomoframe_krylov.hybrid:HybridLsqr",
        ),
    ]
