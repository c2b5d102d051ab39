"""Spherically symmetric planets, and the rays through them."""

from tomoframe.earth.model import EarthModel
from tomoframe.earth.model_files import load_earth
from tomoframe.earth.rays import Arrivals, Rays, RayTracer

__all__ = ["Arrivals", "EarthModel", "RayTracer", "Rays", "load_earth"]
