"use strict";
// Lays web tiles under the map. background.py describes the placement.
const MOST_TILES = 100;

function projected({ middle, reach, degree, factors }, place) {
  const [x, y] = place.map((value, axis) => (value - middle[axis]) / reach);
  if (Math.max(Math.abs(x), Math.abs(y)) > 1.5) return null;
  const term = (number) => x ** Math.floor(number / (degree + 1)) * y ** (number % (degree + 1));
  return factors.map((row) => row.reduce((sum, factor, number) => sum + factor * term(number), 0));
}

// `box` is west, south, east and north in the map's CRS, and `toDrawing` takes a place from there to the page.
function drawBackground(group, placement, box, metresPerPixel, toDrawing) {
  const { middle, reach } = placement.toWeb;
  const [west, south, east, north] = box.map((edge, i) => Math.min(Math.max(edge, middle[i % 2] - reach), middle[i % 2] + reach));
  const corners = [[west, south], [west, north], [east, south], [east, north]].map((place) => projected(placement.toWeb, place));
  const webPerMetre = placement.toMap.reach / reach;
  const zoom = Math.min(Math.max(Math.round(-Math.log2(256 * metresPerPixel * webPerMetre)), 0), placement.deepest);
  const count = 2 ** zoom;
  const [columns, rows] = [0, 1].map((axis) => {
    const numbers = corners.map((corner) => Math.floor(corner[axis] * count));
    const first = Math.min(...numbers);
    return Array.from({ length: Math.max(...numbers) - first + 1 }, (_, i) => first + i);
  });
  const earlier = new Map([...group.children].map((tile) => [tile.dataset.key, tile]));
  const wanted = columns.flatMap((column) => rows.map((row) => [column, row])).slice(0, MOST_TILES);
  const tiles = wanted.map(([column, row]) => {
    const key = `${zoom}/${column}/${row}`;
    return earlier.get(key) ?? newTile(placement, zoom, column, row, key, toDrawing);
  });
  group.replaceChildren(...tiles.filter(Boolean));
}

function newTile(placement, zoom, column, row, key, toDrawing) {
  const count = 2 ** zoom;
  const corners = [[0, 0], [1, 0], [0, 1]].map(([x, y]) => projected(placement.toMap, [(column + x) / count, (row + y) / count]));
  if (corners.includes(null)) return null;
  const [[x, y], right, below] = corners.map(toDrawing);
  const steps = [right[0] - x, right[1] - y, below[0] - x, below[1] - y].map((length) => length / 256);
  const numbers = { z: zoom, x: (column + count) % count, y: row };
  const tile = document.createElementNS("http://www.w3.org/2000/svg", "image");
  tile.dataset.key = key;
  tile.addEventListener("error", () => tile.setAttribute("display", "none"));
  tile.setAttribute("width", 256.5); // the overlap hides the seams
  tile.setAttribute("height", 256.5);
  tile.setAttribute("transform", `matrix(${steps.join(" ")} ${x} ${y})`);
  tile.setAttribute("href", placement.address.replace(/{([zxy])}/g, (_, name) => numbers[name]));
  return tile;
}
