"""Project latitudes and longitudes onto a flat map."""

import numpy as np

from iotsim._types import Floats

EARTH_RADIUS_M = 6_371_008.8  # the mean radius


def directions(degrees: Floats) -> Floats:
    """Return the unit vector from the Earth's centre to each (latitude, longitude)."""
    latitude, longitude = np.radians(degrees).T
    across = np.cos(latitude)
    return np.stack([across * np.cos(longitude), across * np.sin(longitude), np.sin(latitude)], -1)


def project(degrees: Floats, about: Floats) -> Floats:
    """Return metres east and north of the mean of `about` (azimuthal equidistant projection)."""
    up = directions(about).mean(axis=0)
    up /= np.linalg.norm(up)
    longitude = np.arctan2(up[1], up[0])
    east = np.array([-np.sin(longitude), np.cos(longitude), 0])
    points = directions(degrees)
    flat = np.stack([points @ east, points @ np.cross(up, east)], axis=-1)
    sine = np.linalg.norm(flat, axis=-1, keepdims=True)
    angle = np.arctan2(sine, (points @ up)[:, None])
    metres: Floats = flat / np.maximum(sine, 1e-300) * angle * EARTH_RADIUS_M
    return metres
