"""Every kernel × parameterization × regularizer × solver works, or is refused with a cure."""

import numpy as np
import pytest

import tomoframe as tf
from tomoframe.registry.discovery import installed
from tomoframe.registry.factory import plugin_class
from tomoframe.registry.options import fields_of
from tomoframe.testing.samples import sample_tables

# Whichever of these options a plugin has make it small.
TINY = {
    "size": 70.0,
    "layers": 2,
    "lmax": 2,
    "n_radial": 4,
    "refinement": 0.25,
    "threshold": 5.0,
    "cells": 100,
    "moho": False,
}


def tiny(kind, name):
    known = fields_of(plugin_class(kind, name))
    return tf.create(
        kind,
        name,
        **{
            key: value
            for key, value in TINY.items()
            if key in known and (kind, key) != ("kernel", "refinement")
        },
    )


def attempt(work, *arguments, **settings):
    """Return the outcome, or None for a refusal that names a plugin and says what to do."""
    try:
        return work(*arguments, **settings)
    except tf.InputError as refusal:
        assert any(f"'{entry.manifest.name}'" in str(refusal) for entry in installed().listings)
        assert any(cue in str(refusal) for cue in ("can serve", "use ", "is for ", "Set "))
        return None


@pytest.mark.parametrize("parameterization", installed().names("parameterization"))
# In the reference model, the matrix of `eikonal` is that of `ray`.
@pytest.mark.parametrize("kernel", sorted(set(installed().names("kernel")) - {"eikonal"}))
def test_every_combination(kernel, parameterization):
    plugins = tiny("kernel", kernel), tiny("parameterization", parameterization)
    tables = sample_tables(12)
    A = next(filter(None, (attempt(tf.sensitivity, *plugins, data) for data in tables)), None)
    if A is None:  # the two are for different domains
        assert {kernel, parameterization} & {"straight", "grid", "radial"}
        return
    # Other fields are in per cent, and a weight goes as the inverse square of the unit.
    refused, weight = set(), 1e4 if kernel == "attenuation" else 1.0
    fittable = A @ (A.T @ A.delays)  # three sweeps of Kaczmarz need not improve the fit to others
    fittable *= np.linalg.norm(A.delays) / np.linalg.norm(fittable)
    for regularizer in installed().names("regularizer"):
        if hasattr(tf.create("regularizer", regularizer), "fields"):  # they have their own tests
            continue
        for solver in installed().names("solver"):
            settings = {"regularizer": regularizer, "solver": solver, "weight": weight}
            # Rows that sense the same depths are nearly parallel, so the first sweeps overshoot.
            most = 100 if (kernel, solver) == ("dispersion", "kaczmarz") else 3
            found = attempt(tf.solve, A, fittable, max_iter=most, **settings)
            if found is None:
                refused.add((regularizer, solver))
            else:
                assert fittable @ (A @ found.x) > 0, settings
    expected = {"backprojection", "fbp"} | (
        set() if parameterization == "harmonics" else {"degree"}
    )
    assert all(expected & set(pair) for pair in refused)
