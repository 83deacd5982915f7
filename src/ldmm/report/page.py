"""The one-file HTML report: pictures inline, no scripts, nothing fetched."""

import base64
import warnings
from html import escape

import numpy as np

from ldmm.engine.file_sink import Layers, Notes
from ldmm.engine.plan import Plan
from ldmm.engine.tally import Tally
from ldmm.engine.tile import Piece
from ldmm.io.reading import Reader
from ldmm.io.source import Source
from ldmm.report import preview
from ldmm.report.preview import Preview, Spectrum
from ldmm.report.summary import cube_fact, summary
from ldmm.text import band_list

_RAMP = np.array([(13, 8, 135), (126, 3, 168), (204, 71, 120), (248, 149, 64), (240, 249, 33)])
_STYLE = """
body{font:15px/1.5 system-ui,sans-serif;color:#1c2128;
  max-width:1040px;margin:2em auto;padding:0 1em}
h1{font-size:1.5em;overflow-wrap:anywhere}h2{font-size:1.15em;margin-top:1.6em}
th{text-align:left;padding-right:1.5em;font-weight:600}
.grid{display:grid;grid-template-columns:repeat(auto-fit,minmax(min(100%,380px),1fr));gap:1.2em}
figure{margin:0}figcaption{color:#4a525c;margin-top:.3em}
img{width:100%;height:400px;object-fit:contain;image-rendering:pixelated;display:block;background:#eef0f3}
.scale{display:flex;gap:.6em;align-items:center}
.scale i{flex:1;height:.7em;background:linear-gradient(90deg,RAMP)}
svg{width:100%}svg text{font-size:12px;fill:#4a525c}
""".replace("RAMP", ",".join(f"rgb({r},{g},{b})" for r, g, b in _RAMP))


class PageReporter:
    """An `engine.file_sink.Reporter`."""

    def __init__(self, reader: Reader) -> None:
        self.name, self.source = reader.path.name, reader.source

    def note(self, plan: Plan, piece: Piece) -> Layers:
        bands = preview.shown_bands(plan.scaling, self.source.header)
        return {"maps": preview.summarise(piece, bands), "spectra": preview.sample_spectra(piece)}

    def page(self, plan: Plan, tally: Tally, notes: Notes) -> str:
        bands = preview.shown_bands(plan.scaling, self.source.header)
        spectra = np.concatenate(list(notes.by_tile("spectra")))
        seen = preview.gather(notes.strips("maps"), plan.layout.shape, spectra, bands)
        return _page(self.name, self.source, plan, tally, seen)


def _page(name: str, source: Source, plan: Plan, tally: Tally, seen: Preview) -> str:
    facts = cube_fact(source) | summary(plan, tally)
    if len(left := np.flatnonzero(~plan.scaling.restored_bands)):
        facts["Bands left missing"] = band_list(left)
    rows = "".join(f"<tr><th>{key}<td>{escape(value)}" for key, value in facts.items())
    shown = seen.after[np.isfinite(seen.after).all(axis=2)]
    low, high = np.percentile(shown, [1, 99], axis=0) if len(shown) else (0, 1)
    colour = f"bands {', '.join(str(band + 1) for band in seen.bands)} as red, green and blue"
    maps = [
        _figure(_picture(_scaled(seen.before, low, high), "Before"), f"Before: {colour}."),
        _figure(_picture(_scaled(seen.after, low, high), "After"), "After, in the same colours."),
        _heat_map(100 * seen.missing, 100, "Missing data: % of each pixel's bands."),
    ]
    if np.isfinite(seen.std).any():
        caption = "Error bars: standard deviation, RMS over the bands."
        maps.append(_heat_map(seen.std, float(np.nanpercentile(seen.std, 99)), caption))
    header = source.header
    has_axis = header.wavelengths is not None
    axis = plan.scaling.positions + (not has_axis)
    label = f"wavelength ({header.wavelength_units or 'unit not given'})" if has_axis else "band"
    plots = [
        _figure(
            _plot(axis, spectrum, label),
            "Row {}, column {}, counted from 0.".format(*spectrum.pixel),
        )
        for spectrum in seen.spectra
    ]
    return f"""<!doctype html>
<html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">
<title>Restoration of {escape(name)}</title><style>{_STYLE}</style>
<h1>Restoration of {escape(name)}</h1><table>{rows}</table>
<h2>Maps</h2><div class="grid">{"".join(maps)}</div>
<h2>Sample spectra</h2>
<p>Dots are observed, the line is restored, and the shade is the 90 % interval.</p>
<div class="grid">{"".join(plots)}</div></html>
"""


def _figure(content: str, caption: str) -> str:
    return f"<figure>{content}<figcaption>{caption}</figcaption></figure>"


def _scaled(values: np.ndarray, low: np.ndarray | float, high: np.ndarray | float) -> np.ndarray:
    return np.clip((values - low) / np.where(high > low, high - low, 1), 0, 1)


def _heat_map(values: np.ndarray, high: float, caption: str) -> str:
    stops, level = np.linspace(0, 1, len(_RAMP)), _scaled(values, 0, high)
    colours = np.dstack([np.interp(level, stops, channel / 255) for channel in _RAMP.T])
    scale = f'<div class="scale">0<i></i>{high:.3g}</div>'
    return _figure(_picture(colours, caption) + scale, caption)


def _picture(colours: np.ndarray, description: str) -> str:
    from rasterio.io import MemoryFile

    planes = np.rint(255 * np.nan_to_num(colours)).astype(np.uint8).transpose(2, 0, 1)
    with warnings.catch_warnings(action="ignore"), MemoryFile() as file:
        with file.open("PNG", planes.shape[2], planes.shape[1], 3, dtype="uint8") as image:
            image.write(planes)
        encoded = base64.b64encode(file.read()).decode()
    return f'<img alt="{escape(description)}" src="data:image/png;base64,{encoded}">'


def _plot(axis: np.ndarray, spectrum: Spectrum, label: str) -> str:
    reach = 1.645 * np.nan_to_num(spectrum.std)
    curves = np.array([spectrum.restored - reach, spectrum.restored + reach, spectrum.samples])
    low, high = np.nanmin(curves), np.nanmax(curves)
    x = 70 + 400 * _scaled(axis, axis.min(), axis.max())

    def points(values: np.ndarray, bands: np.ndarray) -> list[str]:
        y = 190 - 180 * _scaled(values, low, high)
        return [f"{x[band]:.1f},{y[band]:.1f}" for band in bands]

    drawn = np.flatnonzero(np.isfinite(spectrum.restored))
    shapes = []
    for run in np.split(drawn, np.flatnonzero(np.diff(drawn) > 1) + 1):
        outline = " ".join(points(curves[0], run) + points(curves[1], run[::-1]))
        line = " ".join(points(spectrum.restored, run))
        shapes += [f'<polygon points="{outline}" fill="#b6d4f5"/>']
        shapes += [f'<polyline points="{line}" fill="none" stroke="#0b5cad"/>']
    dots = "".join(f"M{p}h0" for p in points(curves[2], np.flatnonzero(np.isfinite(curves[2]))))
    return f"""<svg viewBox="0 0 480 215" role="img" aria-label="A restored spectrum">
<path d="M66 10V194H470" fill="none" stroke="#9aa3ad"/>{"".join(shapes)}
<path d="{dots}" stroke="#d1440a" stroke-width="3.5" stroke-linecap="round"/>
<g text-anchor="end"><text x="62" y="16">{high:.4g}</text><text x="62" y="192">{low:.4g}</text>
<text x="470" y="210">{axis.max():.5g}</text></g><text x="66" y="210">{axis.min():.5g}</text>
<text x="270" y="210" text-anchor="middle">{escape(label)}</text></svg>"""
