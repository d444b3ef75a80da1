"use strict";
// The sweep's numbers. A cell is a list of indices, one for each axis.

/** Replace every packed array inside `data` with a typed array. */
async function unpackAll(data) {
  for (const [key, part] of Object.entries(data)) {
    if (part?.packed) data[key] = await unpack(part);
    else if (part && typeof part === "object") await unpackAll(part);
  }
}

async function unpack({ packed, bytes, content }) {
  const text = atob(content);
  const deflated = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) deflated[i] = text.charCodeAt(i);
  const stream = new Blob([deflated]).stream().pipeThrough(new DecompressionStream("deflate"));
  const planes = new Uint8Array(await new Response(stream).arrayBuffer());
  if (packed === "whole" && bytes === 1) return planes;
  const count = planes.length / bytes;
  const numbers = packed === "float" ? new Float64Array(count) : new Uint32Array(count);
  const raw = new Uint8Array(numbers.buffer);
  const size = numbers.BYTES_PER_ELEMENT;
  for (let plane = 0; plane < bytes; plane++) {
    for (let i = 0; i < count; i++) raw[i * size + size - bytes + plane] = planes[plane * count + i];
  }
  return numbers;
}

/** Where `cell` lies in an array that runs along the axes numbered `along`. */
function offsetOf(grid, cell, along = grid.axes.keys()) {
  let offset = 0;
  for (const axis of along) offset = offset * grid.axes[axis].values.length + cell[axis];
  return offset;
}

function strideOf(grid, axis) {
  return grid.axes.slice(axis + 1).reduce((stride, later) => stride * later.values.length, 1);
}

/** The index of the cell that holds `value`, or -1. */
function indexOn({ edges }, value) {
  if (!(value >= edges[0] && value < edges.at(-1))) return -1;
  let [low, high] = [0, edges.length - 1];
  while (high - low > 1) {
    const middle = (low + high) >> 1;
    if (edges[middle] <= value) low = middle;
    else high = middle;
  }
  return low;
}

function valueIn(grid, value, cell) {
  return value.data[offsetOf(grid, cell, value.axes)];
}

function shortNumber(number, digits = 6) {
  if (!Number.isFinite(number)) return String(number);
  const rounded = Number(number.toPrecision(digits));
  const size = Math.abs(rounded);
  return size !== 0 && (size < 1e-4 || size >= 1e7) ? rounded.toExponential() : String(rounded);
}

function resultText(layer, offset) {
  const value = layer.data[offset];
  if (layer.names) return layer.names[value];
  if (layer.computed && !layer.computed[offset]) return "not computed";
  return Number.isNaN(value) ? layer.blank[0] : shortNumber(value);
}

/** Null if a value is not known, as in the part of a sample that has not been run. */
function commandFor(grid, command, cell) {
  const values = grid.values.filter(({ argument }) => argument);
  const numbers = values.map((value) => valueIn(grid, value, cell));
  if (numbers.some(Number.isNaN)) return null;
  const words = values.map((value, i) => value.argument + String(numbers[i]));
  return [command.head, ...words, command.tail].join(" ").trim();
}
