"""Whether two FITS cubes show the same part of the sky."""

import re
import warnings
from typing import Any

import numpy as np

_OF_THE_IMAGE = re.compile(r"C(RPIX|RVAL|DELT|TYPE|UNIT|ROTA)[12]|(CD|PC)[12]_[12]|PV[12]_\d+")
_TOLERANCE = 0.5  # pixels


def is_same(
    one: dict[str, Any] | None, other: dict[str, Any] | None, shape: tuple[int, ...]
) -> bool:
    """Compare the corners of two headers' images. A header with no coordinates fits any."""
    cards = [
        {k: v for k, v in (own or {}).items() if _OF_THE_IMAGE.fullmatch(k)} for own in (one, other)
    ]
    if cards[0] == cards[1] or not all(cards):
        return True
    from astropy.wcs import WCS

    corners = np.array([(x, y) for x in (0, shape[1] - 1) for y in (0, shape[0] - 1)], float)
    try:
        with warnings.catch_warnings(action="ignore"):
            first, second = (WCS(own, naxis=2) for own in cards)
            moved = second.wcs_world2pix(first.wcs_pix2world(corners, 0), 0)
    except (ValueError, MemoryError):  # as WCSLIB reports cards that it cannot use
        return False
    is_one_frame = [own[:4] for own in first.wcs.ctype] == [own[:4] for own in second.wcs.ctype]
    return is_one_frame and bool(np.all(np.abs(moved - corners) < _TOLERANCE))
