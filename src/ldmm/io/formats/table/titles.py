"""What a title says of its row or column."""

import re
import unicodedata

import numpy as np

from ldmm.io import band_axis

_UNITS = re.compile(
    r"(?<![A-Za-z])(nm|[uµμ]m|k?eV|[GT]Hz|cm\^?[-−]1|1/cm|cm⁻¹|Å)(?![A-Za-z\d])", re.ASCII
)
_END = r"\s*([(\[_/].*)?"  # such as a unit
_ACROSS = re.compile(rf"(stage ?)?(x|col(umn)?|lon(gitude)?)( ?pos(ition)?)?{_END}", re.IGNORECASE)
_DOWN = re.compile(rf"(stage ?)?(y|row|lat(itude)?)( ?pos(ition)?)?{_END}", re.IGNORECASE)
_OTHER_LABELS = re.compile(
    r"(z|id|index|no\.?|label|class|target|name|sample|spectrum|pixel|frame|time|t|date|position|"
    r"distance|depth|timestamp|datetime|temp(erature)?|conc(entration)?|plot|site|scan|number|"
    rf"unnamed: \d+){_END}",
    re.IGNORECASE,
)
_OF_BANDS = re.compile(rf"(fwhm|bbl|units?|resolution|band ?width|total|sum){_END}", re.IGNORECASE)


def units_in(title: str) -> str | None:
    return found[0] if (found := _UNITS.search(title)) else None


def is_x(title: str) -> bool:
    return bool(_ACROSS.fullmatch(title))


def is_y(title: str) -> bool:
    return bool(_DOWN.fullmatch(title))


def is_label(title: str) -> bool:
    """Whether it stands over the places or the names of spectra."""
    return is_x(title) or is_y(title) or bool(_OTHER_LABELS.fullmatch(title))


def describes_bands(title: str) -> bool:
    """Whether it names a list that has an entry to a band, and is no spectrum."""
    return bool(_OF_BANDS.fullmatch(title))


def may_prefix_bands(word: str) -> bool:
    """Whether it is a letter or a quantity, as in `X450` or `refl_450`."""
    return bool(re.fullmatch(r"[\W_]*(.?|rrs|(ref|abs|int|rad|tra)[a-z]*)[\W_]*", word.lower()))


def is_spectral(title: str) -> bool:
    """Whether it names a spectral axis or has its unit. `X (µm)` is a position, and does not."""
    spellings = title.replace("/", " "), title.lower().replace(" ", "")
    has_unit = bool(units_in(title) or title.startswith("λ")) and not is_label(title)
    return has_unit or any(map(band_axis.is_spectral, spellings))


def names_wavelengths(title: str) -> bool:
    """Whether its column lists wavelengths. One that is titled `450 nm` holds a band's values."""
    return is_spectral(title) and bool(np.isnan(number_in(title)))


def number_in(title: str) -> float:
    """Read `450.5`, `X450.5` or `450.5 nm`. A hyphen after a word is no minus sign."""
    title = unicodedata.normalize("NFKC", _UNITS.sub("", title)).replace("−", "-")
    found = re.fullmatch(r"\D{0,16}?((?:(?<![^\W_])-)?\d+(?:[.,]\d+)?(?:e[-+]?\d+)?)\D{0,6}", title)
    is_name = title.lower().startswith("unnamed")
    return float(found[1].replace(",", ".")) if found and not is_name else np.nan
