"use strict";
const viewer = document.querySelector(".viewer");
const [stage, readout, bar] = [".stage", ".readout", ".bar"].map((name) => viewer.querySelector(name));
const numbers = (text) => text.split(" ").map(Number);
const sheets = [...stage.querySelectorAll("img")].map((image, i) => ({
  image,
  bounds: numbers(image.dataset.bounds),
  box: viewer.querySelectorAll("[type=checkbox]")[i],
  legend: viewer.querySelectorAll(".legend")[i],
}));
const view = { x: 0, y: 0, scale: 1 }; // the centre in metres, and pixels to a metre
const probe = document.createElement("canvas").getContext("2d", { willReadFrequently: true });

function draw() {
  for (const { image, bounds: [west, south, east, north], box, legend } of sheets) {
    image.hidden = legend.hidden = !box.checked;
    Object.assign(image.style, {
      left: `${(west - view.x) * view.scale + stage.clientWidth / 2}px`,
      top: `${(view.y - north) * view.scale + stage.clientHeight / 2}px`,
      width: `${(east - west) * view.scale}px`,
      height: `${(north - south) * view.scale}px`,
      opacity: uppermost() === image ? viewer.querySelector("[type=range]").value : 1,
    });
  }
  const most = 120 / view.scale;
  const power = 10 ** Math.floor(Math.log10(most));
  const metres = [5, 2, 1].find((step) => step * power <= most) * power;
  bar.style.width = `${metres * view.scale}px`;
  bar.textContent = metres < 1000 ? `${metres} m` : `${metres / 1000} km`;
}

function uppermost() {
  return sheets.find((sheet) => sheet.box.checked)?.image;
}

function fit() {
  const [west, south, east, north] = numbers(stage.dataset.bounds);
  const scale = 0.96 * Math.min(stage.clientWidth / (east - west), stage.clientHeight / (north - south));
  Object.assign(view, { x: (west + east) / 2, y: (south + north) / 2, scale, least: scale / 4 });
  draw();
}

function placeOf(event) {
  const { left, top, width, height } = stage.getBoundingClientRect();
  const [across, down] = [event.clientX - left - width / 2, event.clientY - top - height / 2];
  return [view.x + across / view.scale, view.y - down / view.scale];
}

function zoom(factor, [x, y] = [view.x, view.y]) {
  const scale = Math.min(Math.max(view.scale * factor, view.least), Math.max(200, 8 * view.least));
  const shrink = view.scale / scale;
  Object.assign(view, { x: x + (view.x - x) * shrink, y: y + (view.y - y) * shrink, scale });
  draw();
}

function classAt({ image, bounds: [west, south, east, north], legend }, [x, y]) {
  const column = Math.floor(((x - west) / (east - west)) * image.naturalWidth);
  const row = Math.floor(((north - y) / (north - south)) * image.naturalHeight);
  probe.clearRect(0, 0, 1, 1);
  probe.drawImage(image, -column, -row);
  const colour = probe.getImageData(0, 0, 1, 1).data.join(" ");
  return [...legend.querySelectorAll(`[data-colour="${colour}"]`)].map((item) => item.textContent).join(" or ");
}

stage.addEventListener("pointerdown", (event) => stage.setPointerCapture(event.pointerId));
stage.addEventListener("pointermove", (event) => {
  if (event.buttons) {
    view.x -= event.movementX / view.scale;
    view.y += event.movementY / view.scale;
    draw();
  }
  const place = placeOf(event);
  const names = sheets.filter((sheet) => sheet.box.checked).map((sheet) => classAt(sheet, place));
  readout.textContent = [place.map((value) => value.toFixed(1)).join(", "), ...names].filter(Boolean).join(" · ");
});
stage.addEventListener("wheel", (event) => {
  event.preventDefault();
  zoom(event.deltaY < 0 ? 1.3 : 1 / 1.3, placeOf(event));
});
stage.addEventListener("dblclick", (event) => zoom(2, placeOf(event)));
for (const button of viewer.querySelectorAll("button")) {
  button.addEventListener("click", () => (button.value ? zoom(Number(button.value)) : fit()));
}
viewer.addEventListener("input", draw);
addEventListener("resize", draw);
fit();
