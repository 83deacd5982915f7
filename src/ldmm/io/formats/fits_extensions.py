"""Which extensions of a FITS file hold a cube's uncertainty or its flags, and not another's."""

import re
from typing import Any

from ldmm.errors import notice
from ldmm.io.formats import fits_cards

_NO_OWNER = re.compile(r"|BAD|BP|PIX(EL)?|BAD_?PIX(EL)?")  # as the first part of a name


def describing(cube: Any, images: dict[str, Any]) -> list[str]:
    """Return the keys of the `images` that hold the uncertainty or the flags of the HDU `cube`."""
    if _describes(cube):
        return []
    peers = {key: hdu for key, hdu in images.items() if _version(hdu) == _version(cube)}
    rivals = [hdu for hdu in peers.values() if hdu.shape == cube.shape and not _describes(hdu)]
    found = []
    for key, hdu in peers.items():
        flags_pixels = hdu.shape == cube.shape[-2:] and fits_cards.holds_flags(hdu.header)
        if not (flags_pixels or (hdu.shape == cube.shape and _describes(hdu))):
            continue
        if (owners := _owners(hdu, rivals, images)) is None:
            notice(
                f"Nothing says that the extension {key} describes {cube.name}, so it is not used."
            )
        elif any(owner is cube for owner in owners):
            found.append(key)
    return found


def _describes(hdu: Any) -> bool:
    return bool(fits_cards.holds_flags(hdu.header) or fits_cards.to_variance(hdu.header))


def _version(hdu: Any) -> Any:
    return hdu.header.get("EXTVER", 1)


def _link(hdu: Any, key: str) -> str:
    return str(hdu.header.get(key, "")).strip().upper()


def _prefix(hdu: Any) -> str:
    """Return its name without the last part: FLUX for FLUX_IVAR, and nothing for IVAR."""
    return re.sub(r"[._]?[^._]*$", "", hdu.name)


def _owners(hdu: Any, rivals: list[Any], images: dict[str, Any]) -> list[Any] | None:
    """Return the cubes among `rivals` whose flags or errors `hdu` holds, or None if nothing tells.

    ESO's cards SCIDATA, ERRDATA and QUALDATA decide. Without them, the extension's name does.
    """
    key = "QUALDATA" if fits_cards.holds_flags(hdu.header) else "ERRDATA"
    names = {other.name for other in images.values()}
    linked = [
        own for own in rivals if _link(own, key) == hdu.name or _link(hdu, "SCIDATA") == own.name
    ]
    if linked or _link(hdu, "SCIDATA") in names - {""}:
        return linked
    free = [own for own in rivals if _link(own, key) not in names - {""}]
    prefix = _prefix(hdu)
    if prefix in names:
        return [own for own in free if own.name == prefix]
    data = [own for own in rivals if fits_cards.is_data(own.header)] or rivals
    if grouped := [own for own in data if _prefix(own) == prefix]:
        return [own for own in free if any(own is other for other in grouped)]
    if _NO_OWNER.fullmatch(prefix) or fits_cards.is_data({"EXTNAME": prefix}):
        return [own for own in free if any(own is other for other in data)]
    # The name of another group, as in IFU.2.STAT, is no news.
    return [] if any(name.startswith(f"{prefix}.") and name != hdu.name for name in names) else None
