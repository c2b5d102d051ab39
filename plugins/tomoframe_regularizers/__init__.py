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
        tf.Manifest(
            kind="regularizer",
            name="total-variation",
            summary="Prefers flat pieces with sharp edges: the integral of the gradient's size.",
            target="tomoframe_regularizers.sparse_norms:TotalVariation",
        ),
        tf.Manifest(
            kind="regularizer",
            name="l1",
            summary="Prefers few anomalies: the integral of the size.",
            target="tomoframe_regularizers.sparse_norms:L1",
        ),
        tf.Manifest(
            kind="regularizer",
            name="ratio",
            summary="Prefers one field to be a multiple of another.",
            target="tomoframe_regularizers.coupling:Ratio",
        ),
        tf.Manifest(
            kind="regularizer",
            name="cross-gradient",
            summary="Prefers two fields to vary in the same directions.",
            target="tomoframe_regularizers.coupling:CrossGradient",
        ),
    ]
