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

function roundTicks([from, to], most, instead = {}) {
  const [low, high] = [Math.min(from, to), Math.max(from, to)];
  const decade = 10 ** Math.floor(Math.log10((high - low) / most));
  const decimal = decade * [1, 2, 5, 10].find((size) => (high - low) / (size * decade) <= most * 1.001);
  const step = instead[decimal] ?? decimal;
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, k) => (first + k) * step);
}

const tickText = (value) => String(Number(value.toFixed(6)));

// An axis has a `range` and a `label`, and may have `ticks`, their `text`, and `steps` to replace decimal ones.
// `square` widens x to y's scale.
function chart(id, x, y, square = false) {
  const canvas = byId(id);
  const { clientWidth: width, clientHeight: height } = canvas;
  [canvas.width, canvas.height] = [width * devicePixelRatio, height * devicePixelRatio];
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  Object.assign(pen, { font: "11px system-ui, sans-serif", textAlign: "right", textBaseline: "middle" });

  const yTicks = y.ticks ?? roundTicks(y.range, Math.max(3, height / 36));
  const widest = Math.max(18, ...yTicks.map((tick) => pen.measureText(tickText(tick)).width));
  const [left, right, top, bottom] = [widest + 20, width - 8, 6, height - 31];
  const xRange = square ? y.range.map((end) => (end * (right - left)) / (bottom - top)) : x.range;
  const toX = (value) => left + ((value - xRange[0]) / (xRange[1] - xRange[0])) * (right - left);
  const toY = (value) => bottom - ((value - y.range[0]) / (y.range[1] - y.range[0])) * (bottom - top);

  Object.assign(pen, { fillStyle: COLOURS.faint, strokeStyle: COLOURS.line });
  for (const tick of yTicks) {
    pen.fillText(tickText(tick), left - 5, toY(tick));
    pen.fillRect(left - 3, toY(tick) - 0.5, 3, 1);
  }
  pen.textAlign = "center";
  for (const tick of x.ticks ?? roundTicks(xRange, Math.max(3, (right - left) / 42), x.steps)) {
    pen.fillText((x.text ?? tickText)(tick), toX(tick), bottom + 10);
    pen.fillRect(toX(tick) - 0.5, bottom, 1, 3);
  }
  pen.fillText(x.label, (left + right) / 2, height - 7);
  pen.save();
  pen.rotate(-Math.PI / 2);
  pen.fillText(y.label, -(top + bottom) / 2, 6);
  pen.restore();
  pen.rect(left, top, right - left, bottom - top);
  pen.stroke();
  pen.clip();

  return {
    pixel: ([u, v]) => [toX(u), toY(v)],
    text(words, [u, v]) {
      pen.fillStyle = COLOURS.faint;
      pen.fillText(words, toX(u), toY(v) + 7);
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
        const [x, y] = [toX(u), toY(v)];
        const cell = Math.round(x) * 4096 + Math.round(y);
        if (v != null && !taken.has(cell)) SHAPES[shape](pen, x, y, size);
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
