"""Rules that stop a solver, and rules that choose a weight."""

import tomoframe as tf

_STOP_RULES = {
    "tolerance": ("stopping:Tolerance", "Once the residual or the gradient is small. Always on."),
    "discrepancy": ("stopping:Discrepancy", "Once the data are fitted to their errors."),
    "stable": ("stopping:Stable", "Once the size of the model has stopped changing."),
    "ncp": ("stopping:Periodogram", "Once the residuals are most like white noise."),
}
_WEIGHT_RULES = {
    "auto": ("cross_validation:Auto", "The simplest model that predicts unseen events well."),
    "one-se": (
        "cross_validation:OneStandardError",
        "The largest weight that predicts within a standard error of the best.",
    ),
    "lcurve": ("criteria:LCurve", "The corner of the L-curve."),
    "gcv": ("criteria:Gcv", "Generalised cross-validation."),
    "upre": ("criteria:Upre", "The least estimated error of prediction, given the errors."),
    "discrepancy": ("criteria:Discrepancy", "Fits the data to their errors, and no better."),
}


@tf.hookimpl
def tomoframe_plugins() -> list[tf.Manifest]:
    return [
        tf.Manifest("stop-rule", name, summary, f"{__name__}.{target}")
        for name, (target, summary) in _STOP_RULES.items()
    ] + [
        tf.Manifest("weight-rule", name, summary, f"{__name__}.{target}")
        for name, (target, summary) in _WEIGHT_RULES.items()
    ]
