// Plots along the bands.

// A plot is drawn in the screen's own pixels, so that its text keeps its size on a phone.
const PLOT = { left: 62, top: 22, bottom: 212 };
const TICK_ROOM = 70;

function ticks(low, high, most = 6) {
  const decade = 10 ** Math.floor(Math.log10((high - low) / most));
  const step = decade * [1, 2, 5, 10].find((factor) => (high - low) / (factor * decade) <= most);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, k) => (first + k) * step);
}

function extent(values) {
  const [low, high] = quantiles(values, 0, 1);
  const margin = 0.04 * (high - low || Math.abs(low) || 1);
  return [low === 0 ? 0 : low - margin, high + margin];
}

// Returns the runs of adjacent places at which there is a value.
function runs(values) {
  const found = [];
  values.forEach((value, k) => {
    if (!Number.isFinite(value)) return;
    if (!Number.isFinite(values[k - 1])) found.push([]);
    found.at(-1).push(k);
  });
  return found;
}

function fillLegend(legend, entries) {
  legend.replaceChildren(...entries.map(({ name, colour }) => {
    const [entry, swatch] = [document.createElement("span"), document.createElement("i")];
    swatch.style.background = css(colour);
    entry.append(swatch, name);
    return entry;
  }));
}

// A series is a `line`, `dots`, or a `shade` from `lows` to `values`. One that `mayBeWild` does
// not set the scale, and stops at its edge. `axis` has the positions, their label, the
// position to mark, and perhaps a value that the scale `includes` and the values' `unit`.
function plot(figure, axis, allSeries, onPick) {
  if (!figure) return;
  const series = allSeries.filter(({ values }) => values.some(Number.isFinite));
  const tame = series.filter((own) => !own.mayBeWild).flatMap((own) => [own.values, own.lows ?? []]);
  const [first, last] = extent(axis.positions);
  const [low, high] = extent([...tame.flat(), axis.includes]);
  const svg = figure.querySelector("svg");
  const right = svg.clientWidth - 10;
  const x = (position) => PLOT.left + (right - PLOT.left) * (position - first) / (last - first);
  const y = (value) => {
    const share = Math.min(Math.max((value - low) / (high - low), 0), 1);
    return PLOT.bottom - (PLOT.bottom - PLOT.top) * share;
  };
  const add = (tag, attributes, text = "") => {
    const element = svg.appendChild(document.createElementNS(svg.namespaceURI, tag));
    for (const [key, value] of Object.entries(attributes)) element.setAttribute(key, value);
    element.textContent = text;
  };

  svg.replaceChildren();
  for (const tick of ticks(low, high)) {
    add("path", { d: `M${PLOT.left} ${y(tick)}H${right}`, stroke: "#e3e6ea" });
    add("text", { x: PLOT.left - 6, y: y(tick) + 4, "text-anchor": "end" }, format(tick, high - low));
  }
  for (const tick of ticks(first, last, Math.min(Math.max((right - PLOT.left) / TICK_ROOM, 3), 6))) {
    add("text", { x: x(tick), y: PLOT.bottom + 16, "text-anchor": "middle" }, format(tick, last - first));
  }
  add("text", { x: (PLOT.left + right) / 2, y: PLOT.bottom + 33, "text-anchor": "middle" }, axis.label);
  if (axis.unit) add("text", { x: 0, y: 12, class: "unit" }, axis.unit);
  const mark = `M${x(axis.mark)} ${PLOT.top}V${PLOT.bottom}`;
  add("path", { d: mark, stroke: "#7a828c", "stroke-dasharray": "4 3" });

  for (const { kind, name, colour, values, lows } of series) {
    const points = (run, own) => run.map((k) => `${x(axis.positions[k]).toFixed(1)} ${y(own[k]).toFixed(1)}`);
    const trace = {
      line: (run) => `M${points(run, values).join("L")}h0`,
      dots: (run) => points(run, values).map((point) => `M${point}h0`).join(""),
      shade: (run) => `M${[...points(run, values), ...points(run, lows).reverse()].join("L")}Z`,
    }[kind];
    add("path", {
      d: runs(values).map(trace).join(""),
      fill: kind === "shade" ? css(colour) : "none",
      stroke: css(colour),
      "stroke-width": kind === "dots" ? 3.5 : 1.3,
      "stroke-linecap": "round",
      "stroke-linejoin": "round",
      "data-series": name,
    });
  }
  fillLegend(figure.querySelector(".legend"), series);
  svg.onclick = (event) => {
    const across = event.clientX - svg.getBoundingClientRect().left;
    onPick(nearest(axis.positions.map(x), across));
  };
}

function nearest(values, wanted) {
  const distance = (k) => Math.abs(values[k] - wanted);
  return values.reduce((best, _, k) => (distance(k) < distance(best) ? k : best), 0);
}
