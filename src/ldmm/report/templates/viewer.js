// The page's state, which is a band and a pixel, and what is drawn of it.

const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const blocks = await Promise.all(data.blocks.map((block) => openBlock(block, data.states, data.wholeNumbers)));
const [pictures, spectra] = [blocks[0], blocks.at(-1)];
// The slider's stops: places in `pictures.bands`, less the bands that are left missing.
const stops = [...pictures.bands.keys()].filter((k) => data.restored[data.bands.indexOf(pictures.bands[k])]);
const chosen = { stop: 0, row: 0, column: 0 };  // the row and column are places in `spectra`

const NINETY = 1.645;  // half the 90 % interval, in standard deviations
const COLOURS = {
  gap: [38, 70, 140],
  restored: [11, 92, 173],
  interval: [182, 212, 245],
  observed: [60, 66, 74],
  Noise: [60, 66, 74],
  "Removed from sound voxels": [213, 94, 0],
  Stripe: [230, 159, 0],
  Spike: [220, 20, 60],
  Dropout: [255, 150, 205],
  Saturated: [0, 158, 115],
  "Dead or stuck": [170, 68, 200],
};
const COMPONENT_COLOURS = [[11, 92, 173], [213, 94, 0], [0, 158, 115], [170, 68, 200]];
const faults = Object.entries(data.faultNames).map(
  ([state, name]) => ({ state: Number(state), name, colour: COLOURS[name] }));

const band = () => pictures.bands[stops[chosen.stop]];
const bandVoxels = () =>
  Array.from({ length: pictures.pixels }, (_, pixel) => pictures.voxel(stops[chosen.stop], pixel));

function axis() {
  const positions = data.wavelengths ?? data.bands.map((own) => own + 1);
  return { positions, label: data.axisTitle, mark: positions[data.bands.indexOf(band())] };
}

function drawBand() {
  const place = data.bands.indexOf(band());
  const wavelength = data.wavelengths && `${Number(data.wavelengths[place].toPrecision(7))} ${data.wavelengthUnit}`;
  const details = [data.names?.[place], wavelength];
  const known = details.filter(Boolean).join(", ").trim();
  byId("band-name").textContent = `Band ${band() + 1}${known && ` (${known})`}`;
  byId("band").value = chosen.stop;
  byId("why")?.toggleAttribute("hidden", band() !== data.worst);

  const voxels = bandVoxels();
  const [before, after, removed, bars] = ["before", "after", "removed", "bar"].map(
    (layer) => voxels.map((voxel) => voxel[layer]));
  const shape = [pictures.rows.length, pictures.columns.length];
  const greys = quantiles(after, 0.005, 0.995);
  // Faults may run off the scale, so that signal lost among the sound voxels shows.
  const fromSound = voxels.map((voxel) => (voxel.state ? NaN : Math.abs(voxel.removed)));
  const reach = 1.5 * quantiles(fromSound, 0.995)[0] || quantiles(removed.map(Math.abs), 1)[0];
  // Noise reaches beyond the restored band's range, and would be drawn as black and white.
  const [lowest, highest] = quantiles(before, 0.01, 0.99);
  const wider = before.some(Number.isFinite) ? [Math.min(greys[0], lowest), Math.max(greys[1], highest)] : greys;
  const present = new Set(voxels.map((voxel) => voxel.state));
  const marked = byId("mark")?.checked ? faults.filter(({ state }) => present.has(state)) : [];
  const marks = { [data.states.filled]: COLOURS.gap };
  for (const { state, colour } of marked) marks[state] = colour;

  paint(byId("before"), shape, before, GREY, wider, data.isFlipped, (pixel) => marks[voxels[pixel].state]);
  paint(byId("after"), shape, after, GREY, greys, data.isFlipped);
  paint(byId("removed"), shape, removed, SIGNED, [-reach, reach], data.isFlipped);
  paint(byId("bars"), shape, bars, HEAT, [0, quantiles(bars, 0.995)[0]], data.isFlipped);
  byId("fault-legend").hidden = !marked.length;
  const gaps = present.has(data.states.filled) ? [{ name: "Gap", colour: COLOURS.gap }] : [];
  fillLegend(byId("fault-legend"), [...marked, ...gaps]);
}

function drawCharts() {
  for (const chart of data.charts) {
    const series = chart.series.map(({ name, values }) =>
      ({ kind: "line", name, colour: COLOURS[name] ?? COLOURS.restored, values: values.map((v) => v ?? NaN) }));
    plot(byId(`chart-${chart.name}`), { ...axis(), includes: 0 }, series, showBand);
  }
  const spectra = (data.components?.spectra ?? []).map((values, k) =>
    ({ kind: "line", name: `Component ${k + 1}`, colour: COMPONENT_COLOURS[k], values: values.map((v) => v ?? NaN) }));
  plot(byId("component-spectra"), { ...axis(), includes: 0 }, spectra, showBand);
  const strengths = data.components?.strengths ?? [];
  const positions = strengths.map((_, k) => k + 1);
  plot(byId("component-strengths"), { positions, label: "Component", mark: data.components?.maps.length }, [
    { kind: "line", name: "Noise", colour: COLOURS.Noise, values: positions.map(() => 0) },
    { kind: "dots", name: "Component", colour: COLOURS.restored, values: strengths },
  ], () => {});
}

async function drawComponents({ maps }) {
  for (const [k, { levels, shape, top, ends: [low, high] }] of maps.entries()) {
    const values = Array.from(await unpack(levels), (level) => (level < 0 ? NaN : low + (high - low) * level / top));
    paint(byId(`component-${k + 1}`), shape, values, GREY, [low, high], data.isFlipped);
  }
}

function describe(voxel, place) {
  if (voxel.state === data.states.leftMissing) return "left missing";
  const text = (value, steps) => `≈ ${format(value, 500 * steps[place])}`;
  const fault = data.faultNames[voxel.state];
  const remark = fault ? ` (${fault.toLowerCase()})` : "";
  if (voxel.isClipped) return `a value beyond the page's range${remark}`;
  const before = voxel.state === data.states.filled ? "missing" : text(voxel.before, spectra.removedSteps) + remark;
  const interval = voxel.bar ? ` ± ${Number((NINETY * voxel.bar).toPrecision(2))} (90 %)` : "";
  return `before ${before}, after ${text(voxel.after, spectra.steps)}${interval}`;
}

function drawPixel() {
  const [row, column] = [spectra.rows[chosen.row], spectra.columns[chosen.column]];
  [byId("row").value, byId("column").value] = [row, column];
  for (const cursor of document.querySelectorAll(".cursor")) {
    const down = (row + 0.5) / data.shape[0];
    cursor.style.top = `${100 * (data.isFlipped ? 1 - down : down)}%`;
    cursor.style.left = `${100 * (column + 0.5) / data.shape[1]}%`;
  }
  const voxels = spectra.bands.map((_, k) => spectra.voxel(k, chosen.row * spectra.columns.length + chosen.column));
  const place = spectra.bands.indexOf(band());
  byId("readout").textContent = `Band ${band() + 1}: ${describe(voxels[place], place)}`;

  function seriesAbout(base) {
    const curve = (value) => voxels.map((voxel) => value(voxel) - base(voxel));
    const samples = (state) => curve((voxel) => (voxel.state === state ? voxel.before : NaN));
    const edge = (side) => curve((voxel) => voxel.after + side * NINETY * (voxel.bar || 0));
    const interval = { kind: "shade", name: "90 % interval", colour: COLOURS.interval, values: edge(1), lows: edge(-1) };
    return [
      ...(voxels.some((voxel) => voxel.bar) ? [interval] : []),
      { kind: "dots", name: "Observed", colour: COLOURS.observed, values: samples(0) },
      { kind: "line", name: "Restored", colour: COLOURS.restored, values: curve((voxel) => voxel.after) },
      ...faults.map((fault) => ({ ...fault, kind: "dots", values: samples(fault.state), mayBeWild: true })),
    ];
  }
  const withUnit = { ...axis(), unit: data.valueUnit };
  plot(byId("spectrum"), withUnit, seriesAbout(() => 0), showBand);
  plot(byId("differences"), withUnit, seriesAbout((voxel) => voxel.after), showBand);
}

function goTo(stop) {
  chosen.stop = Math.min(Math.max(stop, 0), stops.length - 1);
  drawBand();
  drawCharts();
  drawPixel();
}

function pickBand(place) {
  goTo(nearest(stops.map((k) => pictures.bands[k]), data.bands[place]));
}

// Scrolls to a section, unless the figure that a click has changed is in view.
function reveal(section, figure) {
  const box = byId(figure).getBoundingClientRect();
  const middle = (box.top + box.bottom) / 2;
  if (middle < 0 || middle > innerHeight) byId(section).scrollIntoView();
}

function showBand(place) {
  pickBand(place);
  reveal("bands", "before");
}

// Returns the scene's row and column that a canvas shows under a pointer.
function pixelUnder(canvas, event) {
  const box = canvas.getBoundingClientRect();
  // A pointer gives the corner of the screen's pixel, whose colour is that of its centre.
  const centred = (place) => (Math.floor(place * devicePixelRatio) + 0.5) / devicePixelRatio;
  const snapped = (place) => Math.round(place * devicePixelRatio) / devicePixelRatio;
  const cell = (place, start, end, count) =>
    Math.min(Math.max(Math.floor(count * (centred(place) - snapped(start)) / (snapped(end) - snapped(start))), 0), count - 1);
  const down = cell(event.clientY, box.top, box.bottom, canvas.height);
  const [row, column] = [data.isFlipped ? canvas.height - 1 - down : down, cell(event.clientX, box.left, box.right, canvas.width)];
  if (isOfABand(canvas)) return [pictures.rows[row], pictures.columns[column]];
  return [(row + 0.5) * data.shape[0] / canvas.height - 0.5, (column + 0.5) * data.shape[1] / canvas.width - 0.5];
}

const isOfABand = (canvas) => ["before", "after", "removed", "bars"].includes(canvas.closest("figure").id);

function pickPixel(row, column) {
  [chosen.row, chosen.column] = [nearest(spectra.rows, row), nearest(spectra.columns, column)];
  drawPixel();
}

// Open where the most happened in the worst band.
function pickTellingPixel() {
  const sizes = bandVoxels().map((voxel) => Math.abs(voxel.removed) || voxel.bar || 0 * voxel.after);
  const pixel = Math.max(sizes.indexOf(quantiles(sizes, 0.99)[0]), 0);
  const width = pictures.columns.length;
  pickPixel(pictures.rows[Math.floor(pixel / width)], pictures.columns[pixel % width]);
}

function listen() {
  Object.assign(byId("band"), { min: 0, max: stops.length - 1 });
  byId("band").oninput = (event) => goTo(Number(event.target.value));
  byId("previous").onclick = () => goTo(chosen.stop - 1);
  byId("next").onclick = () => goTo(chosen.stop + 1);
  byId("worst")?.addEventListener("click", () => pickBand(data.bands.indexOf(data.worst)));
  byId("mark")?.addEventListener("change", drawBand);
  for (const [id, own] of [["row", spectra.rows], ["column", spectra.columns]]) {
    byId(id).onchange = (event) => {
      const wanted = Number(event.target.value);
      // An arrow's one step must get past the rows or columns that the page leaves out.
      const step = wanted - own[chosen[id]];
      chosen[id] = Math.abs(step) === 1 && own[chosen[id] + step] !== undefined ? chosen[id] + step : nearest(own, wanted);
      drawPixel();
    };
  }
  for (const canvas of document.querySelectorAll("canvas")) {
    let pressed;  // a click's own place is rounded, by more than a small pixel's width
    canvas.onpointerdown = (event) => { pressed = event; };
    canvas.onclick = (event) => {
      pickPixel(...pixelUnder(canvas, pressed ?? event));
      pressed = undefined;
      if (!isOfABand(canvas)) reveal("pixel", "spectrum");
    };
  }
  onresize = () => { drawCharts(); drawPixel(); };
}

// A flight line or a single row is stretched, so that it still shows.
document.body.style.setProperty("--aspect", Math.min(Math.max(data.shape[1] / data.shape[0], 0.4), 5));
for (const map of data.maps) {
  const values = Array.from(await unpack(map.levels), (level) => (level < 0 ? NaN : map.high * level / map.top));
  paint(byId(`map-${map.name}`), map.shape, values, HEAT, [0, map.high], data.isFlipped);
}
if (data.components) await drawComponents(data.components);
listen();
byId("status").hidden = true;
document.querySelector("main").hidden = false;  // first, since the plots need their widths
pickBand(data.bands.indexOf(data.worst));
pickTellingPixel();
