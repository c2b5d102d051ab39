"""The checkerboard test."""

import math
from functools import partial

import numpy as np
from attrs import frozen, validators

import tomoframe as tf
from tomoframe.arrays import Floats
from tomoframe.bases import grid_of, project, sample
from tomoframe.geometry import Box, Domain, Shell, Sphere, to_geographic

_POSITIVE = validators.and_(validators.gt(0.0), validators.lt(math.inf))
_MEANING = (
    "The delays of the input pattern were computed along the real paths{noise}, and inverted with "
    "the real errors, regularizer, weight and solver. Where the pattern comes back, structure of "
    "that size is resolved. The test says nothing of other sizes, or of errors in the theory."
)


@frozen(kw_only=True)
class Checkerboard:
    """A product of sines in latitude and longitude, whose sign alternates with depth."""

    size: float | None = tf.option(
        None,
        "The width of a square in degrees or a box's units: 20°, or a sixth of a smaller model.",
        validator=validators.optional(_POSITIVE),
    )
    thickness: float | None = tf.option(
        None,
        "The km after which the sign changes with depth. By default a quarter of the model.",
        validator=validators.optional(validators.gt(0)),
    )
    amplitude: float = tf.option(
        2.0, "The peak: in the field's units, or in % of a whole field's mean.", validator=_POSITIVE
    )
    noise: bool = tf.option(False, "Whether to add noise as large as the errors of the data.")

    def estimate(self, inverse: tf.Inverse, rng: np.random.Generator) -> tf.Estimate:
        given = np.concatenate(
            [self._coefficients(block, inverse.x[block.columns]) for block in inverse.unknowns]
        )
        data = inverse.predict(given)
        if self.noise:
            data = data + inverse.sigma * rng.standard_normal(len(data))
        found = inverse.solve(data)

        maps, numbers = [], {}
        for block in inverse.unknowns:
            name = block.field.name
            before, after = (sample(block.basis, x[block.columns]) for x in (given, found))
            maps += [
                tf.Map(name="checkerboard_input", field=name, values=before, long_name="Input"),
                tf.Map(
                    name="checkerboard_recovered", field=name, values=after, long_name="Recovered"
                ),
            ]
            root = np.sqrt(grid_of(block.basis).measure)
            a, b = root * before.ravel(), root * after.ravel()
            numbers[f"{name}_correlation"] = float(
                a @ b / (math.sqrt((a @ a) * (b @ b)) or math.nan)
            )
            numbers[f"{name}_amplitude_recovered"] = float(a @ b / (a @ a or math.nan))
        meaning = _MEANING.format(noise=", with noise added" if self.noise else "")
        return tf.Estimate(meaning=meaning, maps=maps, numbers=numbers)

    def _coefficients(self, block: tf.Unknowns, x: Floats) -> Floats:
        pattern = project(block.basis, partial(self._pattern, block.basis.domain))
        if block.field.whole:
            return (
                self.amplitude / 100 * float(np.abs(sample(block.basis, x)).mean() or 1) * pattern
            )
        return self.amplitude / block.field.scale * pattern

    def _pattern(self, domain: Domain, points: Floats) -> Floats:
        if isinstance(domain, Box):
            (low, high), side = np.array(domain.bounds).T, self.size or domain.size / 6
            waves: Floats = np.sin(np.pi * (points - low) / np.minimum(side, high - low)).prod(
                axis=1
            )
            return waves
        if not isinstance(domain, Sphere | Shell):
            raise tf.InputError("The estimator 'checkerboard' needs a model with a geometry.")
        region = domain.region
        size = self.size or min(20.0, max(region.width, region.height) / 6)
        # Round the globe, only an even number of squares closes the pattern.
        width = 180 / max(1, round(180 / size)) if region.wraps else size
        latitude, longitude, radius = to_geographic(points)
        pattern: Floats = np.sin(np.pi * (latitude - region.south) / size)
        pattern *= np.sin(np.pi * region.eastward(longitude) / width)
        if isinstance(domain, Shell):
            thickness = self.thickness or (domain.bottom - domain.top) / 4
            # Slightly stretched, so that a layer centred on a change of sign is not left to rounding.
            slab = (domain.radius - radius - domain.top) // (thickness * (1 + 1e-9))
            pattern *= 1 - 2 * (slab % 2)
        return pattern
