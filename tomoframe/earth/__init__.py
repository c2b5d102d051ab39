"""Spherically symmetric planets, and the rays through them."""

from tomoframe.earth.model import EarthModel
from tomoframe.earth.model_files import load_earth
from tomoframe.earth.rays import Arrivals, Rays, RayTracer
from tomoframe.earth.slowness import Steps
from tomoframe.earth.surveys import PlacedRays, place_rays

__all__ = [
    "Arrivals",
    "EarthModel",
    "PlacedRays",
    "RayTracer",
    "Rays",
    "Steps",
    "load_earth",
    "place_rays",
]
