"""Kernels of seismic waves: rays, and the volumes around them."""

import tomoframe as tf


@tf.hookimpl
def tomoframe_plugins() -> list[tf.Manifest]:
    return [
        tf.Manifest(
            kind="kernel",
            name="ray",
            summary="Body waves along their rays in a 1-D Earth.",
            target="tomoframe_rays.body_waves:Ray",
        ),
        tf.Manifest(
            kind="kernel",
            name="great-circle",
            summary="Surface waves of one period along great circles.",
            target="tomoframe_rays.surface_waves:GreatCircle",
        ),
        tf.Manifest(
            kind="kernel",
            name="finite-frequency",
            summary="Paraxial banana-doughnut kernels of body waves.",
            target="tomoframe_rays.finite_frequency:FiniteFrequency",
        ),
        tf.Manifest(
            kind="kernel",
            name="surface-finite-frequency",
            summary="Two-dimensional finite-frequency kernels of surface waves.",
            target="tomoframe_rays.surface_finite_frequency:SurfaceFiniteFrequency",
        ),
        tf.Manifest(
            kind="kernel",
            name="topography",
            summary="The height of a discontinuity, from the waves that meet it.",
            target="tomoframe_rays.topography:Topography",
        ),
    ]
