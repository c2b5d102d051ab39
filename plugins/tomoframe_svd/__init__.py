"""Direct solvers that filter the singular values."""

import tomoframe as tf


@tf.hookimpl
def tomoframe_plugins() -> list[tf.Manifest]:
    return [
        tf.Manifest(
            kind="solver",
            name="tsvd",
            summary="Truncated singular value decomposition, dense or partial.",
            target="tomoframe_svd.tsvd:Tsvd",
        ),
        tf.Manifest(
            kind="solver",
            name="tikhonov",
            summary="Filter factors for any regularizer; one factorisation serves all weights.",
            target="tomoframe_svd.tikhonov:Tikhonov",
        ),
    ]
