"""Readers of the field's file formats."""

import tomoframe as tf

_READERS = [
    ("quakeml", "QuakeML", "Picks of a QuakeML catalogue, through ObsPy."),
    ("isf", "ISF", "Arrivals of an ISF (IMS1.0 or ISF 2) bulletin, through ObsPy."),
    ("hypodd", "HypoDD", "A hypoDD phase file, with its station file."),
    ("tomoatt", "TomoATT", "A TomoATT src_rec file."),
    ("sgt", "SGT", "Shot, geophone and time, in pyGIMLi's unified data format."),
    ("seislib", "SeisLib", "A SeisLib table of paths and their velocities."),
    ("dsurftomo", "DSurfTomo", "DSurfTomo's velocities of surface waves, by source and period."),
    ("surfatt", "SurfATT", "SurfATT's table of travel times of surface waves."),
]


@tf.hookimpl
def tomoframe_plugins() -> list[tf.Manifest]:
    return [
        tf.Manifest(
            kind="reader", name=name, summary=summary, target=f"tomoframe_formats.{name}:{target}"
        )
        for name, target, summary in _READERS
    ]
