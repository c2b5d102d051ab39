"""Estimators of resolution and of errors."""

import tomoframe as tf

_ESTIMATORS = {
    "resolution-matrix": ("exact:ResolutionMatrix", "R itself, or some of its rows and columns."),
    "covariance": ("exact:Covariance", "The noise that reaches the model, exactly."),
    "spike": ("spike:Spike", "Inverts the delays of single cells, to show how they smear."),
    "checkerboard": (
        "checkerboard:Checkerboard",
        "Inverts the delays of an alternating pattern, to show where it comes back.",
    ),
    "recovery": ("recovery:Recovery", "Inverts the delays of any model, function or simple body."),
    "monte-carlo": ("resampling:MonteCarlo", "The spread of models from data with noise added."),
    "posterior": ("posterior:Posterior", "The full uncertainty, with the regularizer as a prior."),
    "bootstrap": ("resampling:Bootstrap", "The spread of models from events drawn anew."),
    "one-step": ("probing:OneStep", "Rough resolution from one back projection; solves nothing."),
    "stochastic-diagonal": (
        "probing:StochasticDiagonal",
        "The diagonal of R and the resolving length, from random models.",
    ),
    "sola": ("sola:Sola", "Backus-Gilbert averages, with their kernels and errors."),
}


@tf.hookimpl
def tomoframe_plugins() -> list[tf.Manifest]:
    return [
        tf.Manifest(kind="estimator", name=name, summary=summary, target=f"{__name__}.{target}")
        for name, (target, summary) in _ESTIMATORS.items()
    ]
