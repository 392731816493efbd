// The drawing is in metres from the map's north-west corner, with y running south.
const viewer = document.querySelector(".viewer");
const one = (selector) => viewer.querySelector(selector);
const [stage, overlays, background, readout, bar, sites] = [".stage", ".overlays", ".background", ".readout", ".bar", ".sites"].map(one);
const numbers = (text) => text.split(" ").map(Number);
const [west, north] = numbers(viewer.dataset.origin);
const placement = background.dataset.placement && JSON.parse(background.dataset.placement);
const layers = new Map([...overlays.children].map((group, i) => [group, viewer.querySelectorAll(".layer")[i]]));
const probe = document.createElement("canvas").getContext("2d", { willReadFrequently: true });
const levels = new Map(); // of each picture of a continuous layer, once it has been shown
const pointers = new Map();
const SMALL_SITE = 30; // pixels, under which a site gets a mark
let box = numbers(stage.getAttribute("viewBox")); // x, y, width and height that must be in view
let backgroundTimer;

const isTicked = (group) => layers.get(group).querySelector("input").checked;
const shown = () => [...overlays.children].filter(isTicked).reverse();
const show = (element, visible) => element.setAttribute("display", visible ? "inline" : "none");

// What is in view, and the metres to a pixel. A stage that is hidden has no size yet.
function view() {
  const { width, height, left, top } = stage.getBoundingClientRect();
  const scale = Math.max(box[2] / width, box[3] / height);
  const [x, y] = [box[0] + (box[2] - width * scale) / 2, box[1] + (box[3] - height * scale) / 2];
  return width && height ? { x, y, width: width * scale, height: height * scale, scale, left, top } : null;
}

function draw() {
  const [top] = shown();
  for (const group of overlays.children) {
    show(group, isTicked(group));
    group.setAttribute("opacity", group === top ? one("[type=range]").value : 1);
  }
  shown().flatMap((group) => [...group.children]).forEach(loadLevels);
  show(one(".hillshade"), one("[name=hillshade]")?.checked);
  stage.setAttribute("viewBox", box.join(" "));
  const seen = view();
  if (!seen) return;
  drawScaleBar(seen);
  [...one(".marks").children].forEach((mark, i) => {
    const [x, y, width, height] = numbers(sites.options[i].value);
    show(mark, Math.max(width, height) < SMALL_SITE * seen.scale);
    mark.setAttribute("transform", `translate(${x + width / 2} ${y + height / 2}) scale(${seen.scale})`);
  });
  clearTimeout(backgroundTimer); // so that only the view that a gesture ends on is fetched
  if (placement) backgroundTimer = setTimeout(updateBackground, 150, seen);
}

// It stands in the corner of `box`, which is in view on paper too, whatever the shape of the stage there.
function drawScaleBar({ scale }) {
  const power = 10 ** Math.floor(Math.log10(120 * scale));
  const metres = [5, 2, 1].find((step) => step * power <= 120 * scale) * power;
  for (const part of bar.querySelectorAll("rect")) part.setAttribute("width", metres / scale);
  bar.querySelector("text").setAttribute("x", metres / scale / 2);
  bar.querySelector("text").textContent = metres < 1000 ? `${Number(metres.toPrecision(1))} m` : `${metres / 1000} km`;
  bar.setAttribute("transform", `translate(${box[0] + 10 * scale} ${box[1] + box[3] - 10 * scale}) scale(${scale})`);
  show(bar, true);
}

function updateBackground({ x, y, width, height, scale }) {
  one(".credit").hidden = !one("[name=background]").checked;
  if (one(".credit").hidden) return background.replaceChildren();
  const edges = [west + x, north - y - height, west + x + width, north - y];
  drawBackground(background, placement, edges, scale, (place) => [place[0] - west, north - place[1]]);
}

function fit([x, y, width, height]) {
  const margin = 0.03 * Math.max(width, height);
  box = [x - margin, y - margin, width + 2 * margin, height + 2 * margin];
  draw();
}

function placeOf({ clientX, clientY }) {
  const { x, y, scale, left, top } = view();
  return [x + (clientX - left) * scale, y + (clientY - top) * scale];
}

function zoom(wanted, about = [box[0] + box[2] / 2, box[1] + box[3] / 2]) {
  const { x, y, width, height } = view();
  const widest = Math.max(8 * Math.max(...numbers(viewer.dataset.all)), 10000);
  const factor = Math.min(Math.max(wanted, Math.min(width / widest, 1)), Math.max(width / 5, 1));
  box = [about[0] + (x - about[0]) / factor, about[1] + (y - about[1]) / factor, width / factor, height / factor];
  draw();
}

function loadLevels(picture) {
  if (!levels.has(picture)) levels.set(picture, Object.assign(new Image(), { src: picture.dataset.levels ?? picture.href.baseVal }));
}

// The class or the value that a picture has at a place, or "" if it has none.
function valueIn(picture, layer, [x, y]) {
  const [left, top, width, height] = ["x", "y", "width", "height"].map((name) => Number(picture.getAttribute(name)));
  const [source, across, down] = [levels.get(picture), (x - left) / width, (y - top) / height];
  if (!source.naturalWidth || Math.min(across, down) < 0 || Math.max(across, down) >= 1) return "";
  probe.clearRect(0, 0, 1, 1);
  probe.drawImage(source, Math.floor(across * source.naturalWidth), Math.floor(down * source.naturalHeight), 1, 1, 0, 0, 1, 1);
  const colour = probe.getImageData(0, 0, 1, 1).data;
  if (!picture.dataset.levels) {
    return [...layer.querySelectorAll(`[data-colour="${colour.join(" ")}"]`)].map((item) => item.textContent).join(" or ");
  }
  const [level, step] = [256 * colour[0] + colour[1], Number(picture.dataset.step)];
  const value = (Number(picture.dataset.lowest) + (level - 1) * step).toFixed(Math.max(-Math.round(Math.log10(step)), 0));
  return level ? `${layer.querySelector("label").textContent.trim()}: ${value} ${layer.dataset.unit}`.trim() : "";
}

function readAt(event) {
  const place = placeOf(event);
  const values = shown().map((group) => [...group.children].map((picture) => valueIn(picture, layers.get(group), place)).findLast(Boolean));
  readout.textContent = [`${(west + place[0]).toFixed(1)}, ${(north - place[1]).toFixed(1)}`, ...values].filter(Boolean).join(" · ");
}

// One pointer drags the map, and two pinch it.
function drag(event) {
  const before = pointers.get(event.pointerId);
  const other = [...pointers.values()].find((pointer) => pointer !== before);
  const { scale } = view();
  pointers.set(event.pointerId, event);
  box[0] -= ((event.clientX - before.clientX) * scale) / pointers.size;
  box[1] -= ((event.clientY - before.clientY) * scale) / pointers.size;
  const apart = ({ clientX, clientY }) => Math.max(Math.hypot(clientX - other.clientX, clientY - other.clientY), 1);
  if (other) zoom(apart(event) / apart(before), placeOf(other));
  else draw();
}

function goToSite(number) {
  sites.selectedIndex = number;
  fit(numbers(sites.value));
}

stage.addEventListener("pointerdown", (event) => {
  const mark = [...one(".marks").children].indexOf(event.target.parentNode);
  if (mark >= 0) return goToSite(mark);
  if (event.isTrusted) stage.setPointerCapture(event.pointerId);
  pointers.set(event.pointerId, event);
  readAt(event);
});
stage.addEventListener("pointermove", (event) => (pointers.has(event.pointerId) ? drag(event) : readAt(event)));
for (const name of ["pointerup", "pointercancel"]) stage.addEventListener(name, (event) => pointers.delete(event.pointerId));
stage.addEventListener("wheel", (event) => {
  event.preventDefault();
  zoom(event.deltaY < 0 ? 1.3 : 1 / 1.3, placeOf(event));
});
stage.addEventListener("dblclick", (event) => zoom(2, placeOf(event)));
for (const button of viewer.querySelectorAll("button")) {
  button.addEventListener("click", () => {
    if (button.value) zoom(Number(button.value));
    else if (sites) goToSite(sites.length - 1);
    else fit(numbers(viewer.dataset.all));
  });
}
for (const [group, layer] of layers) layer.addEventListener("input", () => isTicked(group) && overlays.append(group));
sites?.addEventListener("change", () => goToSite(sites.selectedIndex));
viewer.addEventListener("input", draw);
new ResizeObserver(draw).observe(stage);
fit(box);
