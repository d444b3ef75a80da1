// Rulers, and what is drawn on the canvas: cells, dots and curves.

/** One direction of the picture. Fractions run from 0 to 1 across what is in view. */
class Ruler {
  constructor({ label = "", log = false, texts = null, continuous = true }, low, high) {
    Object.assign(this, { label, log, texts, continuous });
    this.home = [this.scaled(low), this.scaled(high)];
    this.reset();
  }

  /** Around some numbers, with a margin. */
  static around(source, numbers) {
    let [low, high] = [Infinity, -Infinity];
    for (const number of numbers) {
      if (Math.abs(number) < 1e300) [low, high] = [Math.min(low, number), Math.max(high, number)];
    }
    const ruler = low <= high ? new Ruler(source, low, high) : new Ruler({ label: source.label }, 0, 1);
    const margin = (ruler.high - ruler.low) / 30 || Math.abs(ruler.high) / 10 || 0.5;
    ruler.home = [ruler.low - margin, ruler.high + margin];
    ruler.reset();
    return ruler;
  }

  get isZoomed() {
    return this.high - this.low < 0.999 * (this.home[1] - this.home[0]);
  }

  scaled(value) {
    return this.log ? Math.log10(value) : value;
  }

  fraction(value) {
    return (this.scaled(value) - this.low) / (this.high - this.low);
  }

  value(fraction) {
    const scaled = this.low + fraction * (this.high - this.low);
    return this.log ? 10 ** scaled : scaled;
  }

  reset() {
    [this.low, this.high] = this.home;
  }

  zoom(factor, about) {
    const whole = this.home[1] - this.home[0];
    const span = this.high - this.low;
    const next = Math.min(Math.max(span / factor, whole * 1e-5), whole);
    this.show(this.low + about * (span - next), next);
  }

  pan(fraction) {
    this.show(this.low - fraction * (this.high - this.low), this.high - this.low);
  }

  show(low, span) {
    this.low = Math.min(Math.max(low, this.home[0]), this.home[1] - span);
    this.high = this.low + span;
  }

  /** About `count` round values in view, each with its text. */
  ticks(count) {
    const [low, high] = [this.value(0), this.value(1)];
    const inView = (value) => value >= low && value <= high;
    let values;
    if (this.log && high > 10 * low) {
      const powers = roundValues(this.low - 1, this.high, count, 1);
      const multiples = 3 * (this.high - this.low) <= count ? [1, 2, 5] : [1];
      values = powers.flatMap((power) => multiples.map((multiple) => multiple * 10 ** power));
    } else {
      values = roundValues(low, high, count, this.continuous ? 0 : 1);
    }
    return values.filter(inView).map((value) => [value, this.texts?.[value]?.slice(0, 12) ?? shortNumber(value, 12)]);
  }
}

function roundValues(low, high, count, leastStep) {
  const rough = (high - low) / count;
  const unit = 10 ** Math.floor(Math.log10(rough));
  const step = Math.max(leastStep, unit * [1, 2, 5, 10].find((multiple) => multiple * unit >= rough));
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, i) => (first + i) * step + 0);
}

/** A function from a set's offset to its colour, as "#rrggbb" or, if it is not computed, "#rrggbbaa". */
function colouring(layer, styles) {
  if (layer.names) return (offset) => layer.swatches[layer.data[offset]][1];
  const { low, high, centre, log, colours } = layer.scale;
  const ramp = styles.ramps[colours];
  return (offset) => {
    if (layer.computed && !layer.computed[offset]) return styles.notComputed[1];
    const value = Math.min(Math.max(layer.data[offset], low), high);
    if (Number.isNaN(value)) return layer.blank[1];
    let share = log ? Math.log(value / low) / Math.log(high / low) : (value - low) / (high - low);
    if (centre !== null) share = 0.5 + (0.5 * (value - centre)) / ((value < centre ? centre - low : high - centre) || 1);
    return ramp[Math.round(share * (ramp.length - 1))];
  };
}

const pixels = new Map();

function pixelOf(colour) {
  if (!pixels.has(colour)) {
    const bytes = Uint8Array.from(colour.padEnd(9, "f").match(/\w\w/g), (pair) => parseInt(pair, 16));
    pixels.set(colour, new Uint32Array(bytes.buffer)[0]);
  }
  return pixels.get(colour);
}

/** Each pixel takes the colour of the one cell under its centre, so classes are never blended. */
function paintCells(context, grid, { x, y, cell }, colourOf) {
  const { width, height } = context.canvas;
  const [across, up] = grid.drawn;
  const corner = offsetOf(grid, cell.map((index, axis) => (grid.drawn.includes(axis) ? 0 : index)));
  const offsets = (axis, ruler, length, fraction) =>
    Int32Array.from({ length }, (_, i) => {
      if (axis === undefined) return 0;
      return Math.max(indexOn(grid.axes[axis], ruler.value(fraction((i + 0.5) / length))), 0) * strideOf(grid, axis);
    });
  const columns = offsets(across, x, width, (fraction) => fraction);
  const rows = offsets(up, y, height, (fraction) => 1 - fraction);
  const image = context.createImageData(width, height);
  const out = new Uint32Array(image.data.buffer);
  for (let j = 0; j < height; j++) {
    if (j > 0 && rows[j] === rows[j - 1]) {
      out.copyWithin(j * width, (j - 1) * width, j * width);
      continue;
    }
    for (let i = 0, at = j * width; i < width; i++, at++) {
      out[at] = i > 0 && columns[i] === columns[i - 1] ? out[at - 1] : pixelOf(colourOf(corner + rows[j] + columns[i]));
    }
  }
  context.putImageData(image, 0, 0);
}

/** `dots` has `x`, `y` and `colour` for each of its `count`. */
function paintDots(context, { x, y }, dots) {
  const { width, height } = context.canvas;
  const crowd = (dots.count * (x.high - x.low)) / (x.home[1] - x.home[0]);
  const size = devicePixelRatio * (dots.faint ? 1.2 : Math.min(Math.max(400 / Math.sqrt(crowd), 2.5), dots.largest));
  context.globalAlpha = dots.faint ? 0.35 : 1;
  for (let i = 0; i < dots.count; i++) {
    context.fillStyle = dots.colour(i);
    context.fillRect(x.fraction(dots.x(i)) * width - size / 2, (1 - y.fraction(dots.y(i))) * height - size / 2, size, size);
  }
  context.globalAlpha = 1;
}

function onCanvas({ canvas }, { x, y }, vertices) {
  if (vertices[0].length === 1) return [0, canvas.height].map((end) => [x.fraction(vertices[0][0]) * canvas.width, end]);
  return vertices.map(([a, b]) => [x.fraction(a) * canvas.width, (1 - y.fraction(b)) * canvas.height]);
}

const isPoint = ({ vertices }) => vertices.length === 1 && vertices[0].length === 2;

function paintCurves(context, view, curves, kinds) {
  for (const curve of curves.filter((own) => !isPoint(own))) {
    const { colour, dashes } = kinds[curve.kind];
    const points = onCanvas(context, view, curve.vertices);
    if (curve.faint) strokeLine(context, points, [], 0.8 * devicePixelRatio, `${colour}88`, false);
    else strokeLine(context, points, dashes, 1.5 * devicePixelRatio, colour);
  }
  for (const { kind, vertices } of curves.filter(isPoint)) {
    paintSymbol(context, ...onCanvas(context, view, vertices)[0], 5.5 * devicePixelRatio, kind, kinds);
  }
}

function paintBranches(context, view, lines) {
  for (const { vertices, stable, colour } of lines) {
    const width = (stable ? 2.4 : 1.2) * devicePixelRatio;
    strokeLine(context, onCanvas(context, view, vertices), stable ? [] : [4, 3], width, colour, false);
  }
}

// The corners and the turn of the polygon that stands for each of matplotlib's markers.
const POLYGONS = { "^": [3, 0], v: [3, 0.5], D: [4, 0], s: [4, 0.5], p: [5, 0], h: [6, 0], P: [5, 0.5], X: [6, 0.5], ">": [3, 0.25] };

function paintSymbol(context, x, y, radius, kind, kinds) {
  const [corners, turn] = POLYGONS[kinds[kind].marker] ?? [24, 0];
  context.beginPath();
  for (let i = 0; i < corners; i++) {
    const angle = (2 * Math.PI * (i + turn)) / corners;
    context.lineTo(x + radius * Math.sin(angle), y - radius * Math.cos(angle));
  }
  context.closePath();
  const { colour } = kinds[kind];
  Object.assign(context, { strokeStyle: colour, fillStyle: kind.endsWith("subcritical") ? colour : "white", lineWidth: radius / 4 });
  context.setLineDash([]);
  context.fill();
  context.stroke();
}

/** Dark on a pale edge, which shows on any colour. */
function strokeLine(context, points, dashes, width, colour = "#111111", hasEdge = true) {
  context.beginPath();
  for (const point of points) context.lineTo(...point);
  for (const [strokeStyle, lineWidth, pattern] of [["white", 2 * width, []], [colour, width, dashes]].slice(hasEdge ? 0 : 1)) {
    Object.assign(context, { strokeStyle, lineWidth });
    context.setLineDash(pattern.map((dash) => dash * width));
    context.stroke();
  }
}

/** A square about a point, given as fractions. */
function paintMark(context, across, up) {
  const [x, y, half] = [across * context.canvas.width, (1 - up) * context.canvas.height, 6 * devicePixelRatio];
  const corners = [[-1, -1], [1, -1], [1, 1], [-1, 1], [-1, -1], [1, -1]];
  strokeLine(context, corners.map(([a, b]) => [x + a * half, y + b * half]), [], 1.5 * devicePixelRatio);
}
