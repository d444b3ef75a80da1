// The spec of the rectangle in view.

/** The ends of what a ruler shows, within the numbers that were swept. */
function endsInView(ruler, numbers) {
  const [least, most] = numbers.reduce(([a, b], x) => (Number.isNaN(x) ? [a, b] : [Math.min(a, x), Math.max(b, x)]), [Infinity, -Infinity]);
  const [low, high] = [ruler.value(0), ruler.value(1)];
  // Enough digits to keep the ends apart, and no more.
  const digits = Math.min(15, 4 + Math.max(0, Math.ceil(Math.log10(Math.max(-low, high) / (high - low)))));
  const within = (end) => Math.min(Math.max(Number(end.toPrecision(digits)), least), most);
  return within(low) < within(high) ? [within(low), within(high)] : [least, most];
}

function specLine(view, { key, value, count, whole }) {
  const { grid } = view;
  const own = grid.values[value];
  if (whole) {
    const ruler = [view.x, view.y][view.scattered.indexOf(own)];
    if (!ruler?.isZoomed) return `${key} = ${whole}`;
    const ends = `[${endsInView(ruler, own.data).map(tomlNumber).join(", ")}]`;
    const isLog = whole.includes("loguniform") || (ruler.log && whole.includes("lognormal"));
    const note = whole.includes("normal") ? `  # even across the view, where the sweep had ${whole}` : "";
    return `${key} = ${isLog ? `{ loguniform = ${ends} }` : ends}${note}`;
  }
  if (!count) return `${key} = ${tomlNumber(valueIn(grid, own, view.cell))}`;
  const ruler = [view.x, view.y][grid.drawn.indexOf(own.axes[0])];
  const [start, stop] = endsInView(ruler, own.data).map(tomlNumber);
  return `${key} = { start = ${start}, stop = ${stop}, num = ${count}${ruler.log ? ", log = true" : ""} }`;
}

/** A whole number this large would not fit TOML's integers. */
function tomlNumber(number) {
  return Math.abs(number) < 1e15 ? String(number) : number.toExponential();
}

function showSpec(view) {
  const lines = view.grid.spec?.map((line) => (typeof line === "string" ? line : specLine(view, line)));
  byId("spec-box").hidden = !lines;
  byId("spec").textContent = lines ? `${lines.join("\n")}\n` : "";
}
