"""The positions of a log in metres, without the placeholders that devices send for "no fix"."""

import numpy as np

from noma_gym._util.arrays import Bools, Floats, Ints

_METRES_PER_DEGREE = 111_195.0
_BEYOND_RANGE_M = 300e3
_TIMES_THE_USUAL = 10.0


def projected_m(degrees: Floats, origin: Floats) -> Floats:
    """(n, 2) east and north of `origin`, from latitudes and longitudes; equirectangular."""
    north, east = (((degrees - origin + 180) % 360 - 180) * _METRES_PER_DEGREE).T
    return np.column_stack([east * np.cos(np.radians(origin[0])), north])


def are_placeholders(degrees: Floats, groups: list[Ints]) -> Bools:
    """(n,) which positions lie far beyond radio range of the others in one of their `groups`.

    A group indexes a gateway and the nodes that it hears. Far is over 300 km from the group's
    median, and over ten times its median distance.
    """
    is_far = np.zeros(len(degrees), bool)
    for group in groups:
        # Many devices may share one placeholder, and it is often in whole degrees.
        places = np.unique(degrees[group][~np.isnan(degrees[group, 0])], axis=0)
        places = places[(places % 1 != 0).any(axis=1)]
        if places.size:
            centre = np.median(places, axis=0)
            usual_m = np.median(np.hypot(*projected_m(places, centre).T))
            distance_m = np.hypot(*projected_m(degrees[group], centre).T)
            is_far[group] |= distance_m > max(_BEYOND_RANGE_M, _TIMES_THE_USUAL * usual_m)
    return is_far
