// Pictures of one band or of a map, each with its colour scale.

const GREY = [[0, 0, 0], [255, 255, 255]];
const SIGNED = [[33, 102, 172], [146, 197, 222], [255, 255, 255], [244, 165, 130], [178, 24, 43]];
const HEAT = [[13, 8, 135], [126, 3, 168], [204, 71, 120], [248, 149, 64], [240, 249, 33]];

const css = (colour) => `rgb(${colour})`;

// Returns a number to about a thousandth of `span`, the range in which it is to be read.
function format(value, span = value) {
  const digits = Math.ceil(Math.log10(Math.abs(value / span))) + 3;
  return String(Number(value.toPrecision(Math.min(Math.max(digits || 3, 1), 15))));
}

function quantiles(values, ...shares) {
  const sorted = Float64Array.from(values.filter(Number.isFinite)).sort();
  return shares.map((share) => sorted[Math.round(share * (sorted.length - 1))] ?? 0);
}

function shade(ramp, share) {
  const place = Math.min(Math.max(share, 0), 1) * (ramp.length - 1);
  const below = Math.min(Math.floor(place), ramp.length - 2);
  return ramp[below].map((channel, k) => channel + (place - below) * (ramp[below + 1][k] - channel));
}

// With `isFlipped`, the first row is drawn at the bottom.
// `marks(pixel)` may give a colour that overrides the value's. Other NaNs stay transparent.
function paint(figure, [height, width], values, ramp, [low, high], isFlipped, marks = () => null) {
  if (!figure) return;
  const image = new ImageData(width, height);
  const colours = Array.from({ length: 256 }, (_, level) => shade(ramp, level / 255));
  values.forEach((value, pixel) => {
    const share = high > low ? (value - low) / (high - low) : 0.5 + Math.sign(value - low);
    const colour = marks(pixel) ?? colours[Math.round(255 * Math.min(Math.max(share, 0), 1))];
    if (!colour) return;
    const row = Math.floor(pixel / width);
    const place = 4 * (isFlipped ? pixel + (height - 1 - 2 * row) * width : pixel);
    image.data.set(colour, place);
    image.data[place + 3] = 255;
  });
  const canvas = Object.assign(figure.querySelector("canvas"), { width, height });
  canvas.getContext("2d").putImageData(image, 0, 0);
  const [left, bar, right] = figure.querySelector(".scale").children;
  [left.textContent, right.textContent] = [low, high].map((end) => format(end, high - low || end));
  bar.style.background = `linear-gradient(90deg, ${ramp.map(css)})`;
}
