// What is in view, and how the pointer and the controls change it.

class Explorer {
  constructor({ grid, styles, command }) {
    const layer = grid.layers.find(({ isUniform }) => !isUniform) ?? grid.layers[0];
    Object.assign(this, { grid, styles, command, layer, isChosen: false });
    this.canvas = byId("plot");
    // The sliders' places, and along the drawn axes the chosen cell.
    this.cell = grid.axes.map(({ values }) => values.length >> 1);
    this.along = grid.drawn[0];
    this.scattered = grid.scattered.map((place) => grid.values[place]);
    this.x = this.rulerAcross();
    this.y = this.rulerUp();
  }

  get showsDots() {
    return this.grid.isCloud || (this.grid.drawn.length === 1 && !this.layer.names);
  }

  get curves() {
    if (this.layer.marks) return byId("curves").checked ? this.layer.marks : [];
    const place = String(this.cell.filter((_, axis) => !this.grid.drawn.includes(axis)));
    return byId("curves").checked ? this.grid.curves.filter((curve) => String(curve.place) === place) : [];
  }

  rulerAcross() {
    const [value, axis] = [this.scattered[0], this.grid.axes[this.along]];
    return value ? Ruler.around(value, value.data) : new Ruler(axis, axis.edges[0], axis.edges.at(-1));
  }

  /** Null for a strip of classes. */
  rulerUp() {
    const [value, axis] = [this.scattered[1], this.grid.axes[this.grid.drawn[1]]];
    if (axis) return new Ruler(axis, axis.edges[0], axis.edges.at(-1));
    if (value) return Ruler.around(value, value.data);
    const sets = this.grid.axes[this.along];
    if (this.layer.names) return this.grid.isCloud ? Ruler.around(sets, sets.values) : null;
    return Ruler.around({ label: this.layer.name }, this.layer.data);
  }

  /** The sets along the first drawn axis. An orbit diagram has several dots for each. */
  dots() {
    const { grid, layer, along, scattered } = this;
    const [each, axis, stride] = [layer.points ?? 1, grid.axes[along], strideOf(grid, along)];
    const first = offsetOf(grid, this.cell.with(along, 0));
    const valueOf = (value) => (i) => valueIn(grid, value, this.cell.with(along, i));
    const place = (i) => axis.values[Math.floor(i / each)];
    const result = (i) => layer.data[(first + Math.floor(i / each) * stride) * each + (i % each)];
    const colourOf = colouring(layer, this.styles);
    return {
      count: axis.values.length * each,
      faint: each > 1,
      largest: grid.isCloud ? 8 : 4,
      x: scattered[0] ? valueOf(scattered[0]) : place,
      y: scattered[1] ? valueOf(scattered[1]) : layer.names ? place : result,
      colour: grid.isCloud ? (i) => colourOf(first + i * stride) : () => (each > 1 ? "#14143c" : this.styles.dot),
    };
  }

  /** The cell at a point that is given as fractions, or null. */
  cellAt(across, up) {
    const { grid } = this;
    const indices = grid.isCloud
      ? [this.nearestDot(across, up)]
      : grid.drawn.map((axis, side) => indexOn(grid.axes[axis], side ? this.y.value(up) : this.x.value(across)));
    return indices.includes(-1) ? null : this.cell.map((index, axis) => indices[grid.drawn.indexOf(axis)] ?? index);
  }

  nearestDot(across, up) {
    const [dots, { clientWidth, clientHeight }] = [this.dots(), this.canvas];
    let [nearest, least] = [-1, 25];
    for (let i = 0; i < dots.count; i++) {
      const gap = Math.hypot((this.x.fraction(dots.x(i)) - across) * clientWidth, (this.y.fraction(dots.y(i)) - up) * clientHeight);
      if (gap < least) [nearest, least] = [i, gap];
    }
    return nearest;
  }

  /** Where the chosen cell is, as fractions. */
  mark() {
    const index = this.cell[this.along];
    if (this.showsDots && !this.layer.points) {
      const dots = this.dots();
      return [this.x.fraction(dots.x(index)), this.y.fraction(dots.y(index))];
    }
    const [across, up] = this.grid.drawn.map((axis) => this.grid.axes[axis].values[this.cell[axis]]);
    return [this.x.fraction(across), up === undefined ? 0.5 : this.y.fraction(up)];
  }

  choose(cell) {
    if (cell === null) return;
    Object.assign(this, { cell, isChosen: true });
    this.update();
  }

  hover(cell) {
    showCell(this.grid, cell ?? (this.isChosen ? this.cell : null), this.layer);
  }

  /** After a change of layer, slice or chosen cell. */
  update() {
    const { layer } = this;
    const hasColours = this.grid.isCloud || !this.showsDots;
    const swatches = layer.names ? this.swatchesInSlice() : hasColours || layer.lines ? layer.legend : [];
    showLegend(layer.title, swatches, hasColours && layer.scale, this.curves, this.styles);
    if (this.isChosen) showCommand(commandFor(this.grid, this.command, this.cell));
    this.hover(null);
    this.redraw();
  }

  swatchesInSlice() {
    const { grid, layer } = this;
    const occurs = new Uint8Array(layer.names.length);
    const corner = offsetOf(grid, this.cell.map((index, axis) => (grid.drawn.includes(axis) ? 0 : index)));
    const [across, up = [0]] = grid.drawn.map((axis) => Array.from(grid.axes[axis].values, (_, i) => i * strideOf(grid, axis)));
    for (const column of across) for (const row of up) occurs[layer.data[corner + column + row]] = 1;
    return layer.swatches.filter((_, code) => occurs[code]);
  }

  redraw() {
    this.pending ??= requestAnimationFrame(() => {
      this.pending = null;
      this.paint();
    });
  }

  paint() {
    const { canvas } = this;
    canvas.width = Math.max(1, Math.round(canvas.clientWidth * devicePixelRatio));
    canvas.height = Math.max(1, Math.round(canvas.clientHeight * devicePixelRatio));
    const context = canvas.getContext("2d");
    byId("frame").className = this.showsDots ? "" : "hatched";
    // Until there is something to pan, a finger on the picture still scrolls the page.
    canvas.classList.toggle("zoomed", this.x.isZoomed);
    if (this.layer.lines) paintBranches(context, this, this.layer.lines);
    else if (this.showsDots) paintDots(context, this, this.dots());
    else paintCells(context, this.grid, this, colouring(this.layer, this.styles));
    paintCurves(context, this, this.curves, this.styles.kinds);
    if (this.isChosen) paintMark(context, ...this.mark());
    showTicks("x", this.x);
    showTicks("y", this.y);
    showSpec(this);
  }

  zoom(factor, across = 0.5, up = 0.5) {
    this.x.zoom(factor, across);
    this.y?.zoom(factor, up);
    this.redraw();
  }
}

function fillMenu(menu, items, textOf, chosen, onChoice) {
  menu.append(...items.map((item) => element("option", { selected: item === chosen }, textOf(item))));
  menu.onchange = () => onChoice(items[menu.selectedIndex]);
  return menu;
}

function addMenus(view) {
  const { grid } = view;
  fillMenu(byId("layer"), grid.layers, (layer) => layer.title, view.layer, (layer) => {
    view.layer = layer;
    if (grid.drawn.length === 1 && view.scattered.length < 2) view.y = view.rulerUp();
    view.update();
  });
  view.scattered.forEach((chosen, side) => {
    const menu = fillMenu(element("select"), grid.values, (value) => value.label, chosen, (value) => {
      view.scattered[side] = value;
      [view.x, view.y] = [view.rulerAcross(), view.rulerUp()];
      view.update();
    });
    byId("choices").append(element("label", {}, side ? "Up " : "Across ", menu));
  });
  byId("curves-label").hidden = grid.curves.length === 0;
  byId("curves").onchange = () => view.update();
}

function addSliders(view) {
  view.grid.axes.forEach(({ label, values, texts }, axis) => {
    if (view.grid.drawn.includes(axis)) return;
    const slider = element("input", { type: "range", max: values.length - 1, value: view.cell[axis] });
    const output = element("output");
    slider.oninput = () => {
      view.cell[axis] = slider.valueAsNumber;
      output.textContent = texts?.[view.cell[axis]] ?? shortNumber(values[view.cell[axis]]);
      view.update();
    };
    byId("sliders").append(element("label", {}, element("span", {}, label), slider, output));
    slider.oninput();
  });
}

function addPointer(view) {
  const { canvas } = view;
  const fractions = (event) => {
    const box = canvas.getBoundingClientRect();
    return [(event.clientX - box.left) / box.width, (box.bottom - event.clientY) / box.height];
  };
  let drag = null;
  canvas.onpointerdown = (event) => {
    drag = { last: fractions(event), start: [event.clientX, event.clientY], moved: false };
    canvas.setPointerCapture(event.pointerId);
  };
  canvas.onpointermove = (event) => {
    const here = fractions(event);
    if (!drag) return view.hover(view.cellAt(...here));
    drag.moved ||= Math.hypot(event.clientX - drag.start[0], event.clientY - drag.start[1]) > 4;
    if (!drag.moved) return;
    view.x.pan(here[0] - drag.last[0]);
    view.y?.pan(here[1] - drag.last[1]);
    drag.last = here;
    view.redraw();
  };
  canvas.onpointerup = (event) => {
    if (drag && !drag.moved) view.choose(view.cellAt(...fractions(event)));
    drag = null;
  };
  canvas.onpointercancel = () => (drag = null);
  canvas.onpointerleave = () => view.hover(null);
  canvas.onwheel = (event) => {
    event.preventDefault();
    view.zoom(Math.exp(-event.deltaY * (event.deltaMode ? 0.06 : 0.002)), ...fractions(event));
    view.hover(view.cellAt(...fractions(event)));
  };
}

function addKeys(view) {
  const moves = { ArrowLeft: [0, -1], ArrowRight: [0, 1], ArrowDown: [1, -1], ArrowUp: [1, 1] };
  view.canvas.onkeydown = (event) => {
    const [side, step] = moves[event.key] ?? [];
    const axis = view.grid.drawn[side];
    if (axis === undefined) return;
    event.preventDefault();
    const last = view.grid.axes[axis].values.length - 1;
    view.choose(view.cell.with(axis, Math.min(Math.max(view.cell[axis] + step, 0), last)));
  };
  byId("zoom-in").onclick = () => view.zoom(2);
  byId("zoom-out").onclick = () => view.zoom(0.5);
  byId("reset").onclick = () => view.zoom(1e-9);
  byId("copy").onclick = () => copyText("command");
  byId("copy-spec").onclick = () => copyText("spec");
}

async function start() {
  const data = JSON.parse(byId("data").textContent);
  showAbout(data.about, data.figures);
  if (data.grid) {
    await unpackAll(data.grid);
    byId("explorer").hidden = false;
    const view = new Explorer(data);
    for (const add of [addMenus, addSliders, addPointer, addKeys]) add(view);
    new ResizeObserver(() => view.redraw()).observe(view.canvas);
    view.update();
    view.paint();
  }
  document.body.dataset.ready = "true";
}

start();
