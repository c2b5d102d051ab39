"""The kinds of table for travel times, line integrals and functionals."""

import tomoframe as tf


@tf.hookimpl
def tomoframe_plugins() -> list[tf.Manifest]:
    return [
        tf.Manifest(
            kind="table",
            name="body-waves",
            summary="Delays or travel times of seismic phases, from events to stations.",
            target="tomoframe_tables.body_waves:BodyWaves",
        ),
        tf.Manifest(
            kind="table",
            name="surface-waves",
            summary="Velocities or travel times along paths on the surface.",
            target="tomoframe_tables.surface_waves:SurfaceWaves",
        ),
        tf.Manifest(
            kind="table",
            name="straight-rays",
            summary="Times or other line integrals between points of a box.",
            target="tomoframe_tables.straight_rays:StraightRays",
        ),
        tf.Manifest(
            kind="table",
            name="functionals",
            summary="Integrals of one function of radius.",
            target="tomoframe_tables.functionals:Functionals",
        ),
    ]
