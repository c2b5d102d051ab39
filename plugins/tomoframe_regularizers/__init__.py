"""Penalties that are integrals over the domain, and so mean the same on every basis."""

import tomoframe as tf


@tf.hookimpl
def tomoframe_plugins() -> list[tf.Manifest]:
    return [
        tf.Manifest(
            kind="regularizer",
            name="damping",
            summary="Prefers small models: the integral of the square.",
            target="tomoframe_regularizers.damping:Damping",
        ),
        tf.Manifest(
            kind="regularizer",
            name="smoothing",
            summary="Prefers flat models: the integral of the squared gradient.",
            target="tomoframe_regularizers.smoothing:Smoothing",
        ),
        tf.Manifest(
            kind="regularizer",
            name="prior",
            summary="A Gaussian prior with a mean, a standard deviation and a correlation length.",
            target="tomoframe_regularizers.prior:Prior",
        ),
        tf.Manifest(
            kind="regularizer",
            name="laplacian",
            summary="Prefers gently curved models: the integral of the squared Laplacian.",
            target="tomoframe_regularizers.smoothing:Laplacian",
        ),
        tf.Manifest(
            kind="regularizer",
            name="degree",
            summary="Damps spherical harmonics by a power of their degree.",
            target="tomoframe_regularizers.degree:Degree",
        ),
    ]
