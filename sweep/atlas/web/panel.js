// The text around the picture. Everything goes in as text nodes, never as markup.

const byId = (id) => document.getElementById(id);

function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

function tableRow(name, text, className = "") {
  return element("tr", { className }, element("th", {}, name), element("td", {}, text));
}

function showAbout({ name, description, notes, citation, version, tables }, figures) {
  document.title = `Atlas of ${name}`;
  for (const [id, text] of Object.entries({ name, description, citation, version, notes: notes.join(" ") })) {
    byId(id).textContent = text;
  }
  for (const [title, rows] of Object.entries(tables)) {
    const table = element("table", {}, ...rows.map(([left, right]) => tableRow(left, right)));
    byId("about").append(element("div", {}, element("h2", {}, title), table));
  }
  for (const { title, file, source } of figures) {
    const caption = element("figcaption", {}, `${title} (${file}.png, .pdf)`);
    byId("gallery").append(element("figure", {}, element("img", { src: source, alt: title }), caption));
  }
}

function showTicks(side, ruler) {
  const box = byId(`${side}-ticks`);
  const count = Math.max(2, Math.floor(side === "x" ? Math.max(box.clientWidth / 85, 5) : box.clientHeight / 55));
  const ticks = (ruler?.ticks(count) ?? []).map(([value, text]) => {
    const tick = element("span", {}, text);
    const fraction = ruler.fraction(value);
    tick.style[side === "x" ? "left" : "top"] = `${100 * (side === "x" ? fraction : 1 - fraction)}%`;
    return tick;
  });
  box.replaceChildren(...ticks);
  byId(`${side}-label`).textContent = ruler?.label ?? "";
}

function swatchKey([label, colour]) {
  const swatch = element("span", { className: colour.length > 7 ? "swatch hatched" : "swatch" });
  if (colour.length === 7) swatch.style.background = colour;
  return element("li", {}, swatch, label);
}

function rampKey({ low, high, centre, log, colours }, styles) {
  const bar = element("div");
  const ramp = styles.ramps[colours].slice(low === centre ? 128 : 0, high === centre ? 128 : 256);
  bar.style.background = `linear-gradient(to right, ${ramp.join()})`;
  const middle = centre !== null && low < centre && centre < high ? centre : (log ? Math.sqrt(low * high) : (low + high) / 2);
  const ends = [low, middle, high].map((value) => element("span", {}, shortNumber(value, 3)));
  return element("li", { className: "ramp" }, bar, element("div", {}, ...ends));
}

function curveKey(curve, kinds) {
  const { label, dashes, colour } = kinds[curve.kind];
  const sample = element("canvas", { width: 26, height: 13 });
  if (isPoint(curve)) paintSymbol(sample.getContext("2d"), 13, 7, 5.5, curve.kind, kinds);
  else strokeLine(sample.getContext("2d"), [[0, 6.5], [26, 6.5]], dashes, 1.5, colour);
  return element("li", {}, sample, label);
}

/** `swatches` are those that occur, and `scale` is given if numbers are shown as colours. */
function showLegend(title, swatches, scale, curves, styles) {
  const examples = Object.keys(styles.kinds).flatMap((kind) => curves.find((curve) => curve.kind === kind) ?? []);
  byId("legend-title").textContent = title;
  byId("legend").replaceChildren(
    ...(scale ? [rampKey(scale, styles)] : []),
    ...[...new Map(swatches)].map(swatchKey),
    ...examples.map((curve) => curveKey(curve, styles.kinds)),
  );
}

function showCell(grid, cell, current) {
  byId("no-cell").hidden = cell !== null;
  if (cell === null) return byId("cell").replaceChildren();
  const offset = offsetOf(grid, cell);
  const results = grid.layers.filter((layer) => !layer.points);
  byId("cell").replaceChildren(
    ...grid.labels.map(({ label, axis, texts }) => tableRow(label, texts[cell[axis]], "input")),
    ...grid.values.map((value) => tableRow(value.label, shortNumber(valueIn(grid, value, cell), 9), "input")),
    ...results.map((layer) => tableRow(layer.name, resultText(layer, offset), layer === current ? "current" : "")),
  );
}

function showCommand(text) {
  byId("command").textContent = text ?? "This set has not been computed, so its values are not in the store.";
  byId("command").className = text ? "" : "quiet";
  byId("copy").hidden = !text;
}

async function copyText(id) {
  // Selected, it can still be copied by hand where the browser keeps the clipboard closed.
  getSelection().selectAllChildren(byId(id));
  await navigator.clipboard?.writeText(byId(id).textContent).catch(() => {});
}
