"""Models that are constant in each cell."""

import tomoframe as tf


@tf.hookimpl
def tomoframe_plugins() -> list[tf.Manifest]:
    return [
        tf.Manifest(
            kind="parameterization",
            name="blocks",
            summary="Equal-area or regular cells, global or regional, in layers.",
            target="tomoframe_blocks.blocks:Blocks",
        ),
        tf.Manifest(
            kind="parameterization",
            name="adaptive",
            summary="Blocks that are split where many rays cross them.",
            target="tomoframe_blocks.adaptive:Adaptive",
        ),
        tf.Manifest(
            kind="parameterization",
            name="layers",
            summary="Laterally uniform layers: the best 1-D model.",
            target="tomoframe_blocks.layers:UniformLayers",
        ),
    ]
