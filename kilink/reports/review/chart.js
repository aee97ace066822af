// Axes, dots and lines on a canvas.

const COLOURS = Object.fromEntries(
  ["ink", "faint", "line", "blue", "orange", "purple", "green", "grey"].map((name) => [
    name,
    getComputedStyle(document.documentElement).getPropertyValue(`--${name}`),
  ]),
);

// The range of some values with a margin, and at least `least` wide.
function extent(values, least) {
  let [low, high] = [Infinity, -Infinity];
  for (const value of values) {
    if (Number.isFinite(value)) [low, high] = [Math.min(low, value), Math.max(high, value)];
  }
  if (low > high) low = high = 0;
  const half = 0.55 * Math.max(high - low, least);
  return [(low + high) / 2 - half, (low + high) / 2 + half];
}

const inside = (value, [from, to]) => (value - from) * (value - to) <= 0;
const tickText = (value) => String(Number(value.toFixed(6)));

// At most so many round values. `instead` replaces some steps by others.
function roundValues([from, to], most, instead = {}) {
  const [low, high] = [Math.min(from, to), Math.max(from, to)];
  const decade = 10 ** Math.floor(Math.log10((high - low) / most));
  const decimal = decade * [1, 2, 5, 10].find((size) => (high - low) / (size * decade) <= most * 1.001);
  const step = instead[decimal] ?? decimal;
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, k) => (first + k) * step);
}

const roundTicks = (range, pixels) => roundValues(range, Math.max(3, pixels / 40)).map((tick) => [tick, tickText(tick)]);

// Centred texts along a line, moved in from its ends. One that would touch the last is left out.
function writeAlong(pen, texts, y, width) {
  let free = -Infinity;
  for (const [x, text] of texts.sort(([a], [b]) => a - b)) {
    const half = pen.measureText(text).width / 2;
    const centre = Math.max(half, Math.min(x, width - half - 1));
    if (centre - half < free) continue;
    pen.fillText(text, centre, y);
    free = centre + half + 6;
  }
}

// An axis has a `range` and a `label`. Its `ticks` may give values and their texts, for a range and its pixels;
// the label of x may do so too. `square` widens one range to the other's scale.
function chart(canvas, x, y, square = false) {
  const { clientWidth: width, clientHeight: height } = canvas;
  [canvas.width, canvas.height] = [width * devicePixelRatio, height * devicePixelRatio];
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  Object.assign(pen, { font: "11px system-ui, sans-serif", textAlign: "right", textBaseline: "middle" });

  const [right, top, bottom] = [width - 8, 6, height - 31];
  const size = ([from, to]) => to - from;
  const about = ([from, to], span) => [(from + to - span) / 2, (from + to + span) / 2];
  const yRange = square ? about(y.range, Math.max(size(y.range), (size(x.range) * (bottom - top)) / (right - 40))) : y.range;
  const yTicks = (y.ticks ?? roundTicks)(yRange, height);
  const left = 20 + Math.max(18, ...yTicks.map(([, text]) => pen.measureText(text).width));
  const xRange = square ? about(x.range, (size(yRange) * (right - left)) / (bottom - top)) : x.range;
  const toX = (value) => left + ((value - xRange[0]) / size(xRange)) * (right - left);
  const toY = (value) => bottom - ((value - yRange[0]) / size(yRange)) * (bottom - top);
  const holds = ([u, v]) => v != null && inside(u, xRange) && inside(v, yRange);

  Object.assign(pen, { fillStyle: COLOURS.faint, strokeStyle: COLOURS.line });
  for (const [tick, text] of yTicks) {
    pen.fillText(text, left - 5, toY(tick));
    pen.fillRect(left - 3, toY(tick) - 0.5, 3, 1);
  }
  pen.textAlign = "center";
  const placed = (ticks) => ticks(xRange, right - left).map(([tick, text]) => [toX(tick), text]);
  const xTicks = placed(x.ticks ?? roundTicks);
  for (const [at] of xTicks) pen.fillRect(at - 0.5, bottom, 1, 3);
  writeAlong(pen, xTicks, bottom + 10, width);
  writeAlong(pen, x.label.call ? placed(x.label) : [[(left + right) / 2, x.label]], height - 7, width);
  pen.save();
  pen.rotate(-Math.PI / 2);
  pen.fillText(y.label, -(top + bottom) / 2, 6);
  pen.restore();
  pen.rect(left, top, right - left, bottom - top);
  pen.stroke();
  pen.clip();

  const written = [];
  return {
    ranges: [xRange, yRange],
    holds,
    pixel: ([u, v]) => [toX(u), toY(v)],
    place: ([across, down]) => [
      xRange[0] + ((across - left) / (right - left)) * size(xRange),
      yRange[0] + ((bottom - down) / (bottom - top)) * size(yRange),
    ],
    band([from, to], colour) {
      pen.fillStyle = colour;
      pen.fillRect(toX(from), top, toX(to) - toX(from), bottom - top);
    },
    // Below the point, or above it at the frame's foot. Not if it would cover other words.
    text(words, [u, v]) {
      const half = pen.measureText(words).width / 2 + 2;
      const at = [Math.max(left + half, Math.min(toX(u), right - half)), toY(v) + (toY(v) > bottom - 18 ? -11 : 11)];
      const covers = ([across, down]) => Math.abs(across - at[0]) < 2 * half && Math.abs(down - at[1]) < 11;
      if (!holds([u, v]) || written.some(covers)) return;
      written.push(at);
      pen.fillStyle = COLOURS.faint;
      pen.fillText(words, ...at);
    },
    // A point that holds NaN breaks the line.
    line(points, colour, lineWidth = 1) {
      Object.assign(pen, { strokeStyle: colour, lineWidth });
      pen.beginPath();
      points.forEach(([u, v], k) => pen[k && !isNaN(points[k - 1][0]) ? "lineTo" : "moveTo"](toX(u), toY(v)));
      pen.stroke();
    },
    dots(points, colour, size = 2.5, shape = "disc") {
      Object.assign(pen, { fillStyle: colour, strokeStyle: colour, lineWidth: 1.3 });
      const taken = new Set(); // in a crowd most dots would fall on another
      for (const [u, v] of points) {
        if (!holds([u, v])) continue;
        const [x, y] = [toX(u), toY(v)];
        const cell = Math.round(x) * 4096 + Math.round(y);
        if (!taken.has(cell)) SHAPES[shape](pen, x, y, size);
        taken.add(cell);
      }
    },
  };
}

function circle(pen, x, y, size) {
  pen.beginPath();
  pen.arc(x, y, size, 0, 2 * Math.PI);
  return pen;
}

const SHAPES = {
  disc: (...place) => circle(...place).fill(),
  ring: (...place) => circle(...place).stroke(),
  speck: (pen, x, y, size) => pen.fillRect(x - size, y - size, 2 * size, 2 * size),
  triangle(pen, x, y, size) {
    pen.beginPath();
    for (const [dx, dy] of [[0, -1.3], [1.2, 1], [-1.2, 1]]) pen.lineTo(x + size * dx, y + size * dy);
    pen.fill();
  },
  cross(pen, x, y, size) {
    pen.beginPath();
    for (const side of [-size, size]) {
      pen.moveTo(x - size, y - side);
      pen.lineTo(x + size, y + side);
    }
    pen.stroke();
  },
};
