// Draws the views that page_views.py describes. Places are in pixels of the result.
"use strict";

const byId = (id) => document.getElementById(id);
const views = JSON.parse(byId("views").textContent);
const [canvas, divider, zoom, removed, slice] = ["picture", "divider", "zoom", "removed", "slice"].map(byId);
const context = canvas.getContext("2d");
const { width, height, signal } = views[0];
const LARGEST_PIXEL = 64;
const MARGIN = 36;

const centre = { x: width / 2, y: height / 2 };
const pictures = new Map();
let detail = 0;

const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
const figure = (value) => String(Number(value.toPrecision(4))).replace("-", "−");
const view = () => views[slice ? slice.valueAsNumber : 0];
const fitted = () => Math.min(canvas.clientWidth / width, signal ? Infinity : canvas.clientHeight / height);
const scale = () => fitted() * 2 ** zoom.valueAsNumber;
const screenX = (x) => canvas.clientWidth / 2 + (x - centre.x) * scale();
const screenY = (y) => canvas.clientHeight / 2 + (y - centre.y) * scale();

// The divider's range is the part of the picture that is on the screen.
const visible = () => [Math.max(screenX(0), 0), Math.min(screenX(width), canvas.clientWidth)];
function dividerX() {
  const [left, right] = visible();
  return left + ((right - left) * divider.valueAsNumber) / 100;
}

function picture(address) {
  if (!pictures.has(address)) {
    pictures.set(address, Object.assign(new Image(), { onload: draw, src: address }));
  }
  return pictures.get(address);
}

function drawPicture(address, [x, y, columns, rows, step]) {
  // Square pixels when enlarged, and no moiré when reduced.
  context.imageSmoothingEnabled = step * scale() * devicePixelRatio < 1;
  const place = [screenX(x), screenY(y), columns * step * scale(), rows * step * scale()];
  if (picture(address).complete) context.drawImage(picture(address), ...place);
}

function drawLine(shares, [x, , columns, , step], colour) {
  context.clearRect(screenX(x), 0, columns * step * scale(), canvas.clientHeight);
  context.beginPath();
  const [origin, pitch, tall] = [screenX(x + 0.5), step * scale(), canvas.clientHeight - 2 * MARGIN];
  shares.forEach((share, at) => {
    if (share === null) return;
    const point = [origin + at * pitch, MARGIN + (1 - share) * tall];
    if (at && shares[at - 1] !== null) context.lineTo(...point);
    else context.moveTo(...point);
    if (pitch >= 8) context.fillRect(point[0] - 2, point[1] - 2, 4, 4);
  });
  context.strokeStyle = colour;
  context.stroke();
}

function drawLayer(layer, from, to) {
  context.save();
  context.beginPath();
  context.rect(from, 0, to - from, canvas.clientHeight);
  context.clip();
  context.fillStyle = layer === "after" ? "#56b4e9" : "#e69f00";
  for (const part of view().parts) {
    if (signal) drawLine(part[layer], part.box, context.fillStyle);
    else drawPicture(part[layer], part.box);
  }
  context.restore();
}

function draw() {
  const { clientWidth, clientHeight } = canvas;
  zoom.max = Math.max(Math.ceil(Math.log2(LARGEST_PIXEL / fitted())), 1);
  for (const [axis, side, room] of [["x", width, clientWidth], ["y", height, clientHeight]]) {
    const half = Math.min(room / scale(), side) / 2;
    centre[axis] = clamp(centre[axis], half, side - half);
  }
  canvas.width = Math.round(clientWidth * devicePixelRatio);
  canvas.height = Math.round(clientHeight * devicePixelRatio);
  context.scale(devicePixelRatio, devicePixelRatio);
  if (removed.checked) {
    drawLayer("removed", 0, clientWidth);
  } else {
    drawLayer("before", 0, dividerX());
    drawLayer("after", dividerX(), clientWidth);
    context.fillStyle = "white";
    context.fillRect(dividerX() - 1, 0, 2, clientHeight);
  }
  context.strokeStyle = "#f0e442";
  for (const { box: [x, y, columns, rows] } of view().parts.slice(1)) {
    const [top, tall] = signal ? [-1, clientHeight + 2] : [screenY(y), rows * scale()];
    context.strokeRect(screenX(x), top, columns * scale(), tall);
  }
  describe();
}

function describe() {
  const { name, low, high, removed: most, parts } = view();
  const range = removed.checked ? [-most, most] : [low, high];
  const sentences = [
    signal ? `${width} samples.` : `${width} × ${height} pixels.`,
    `${signal ? "Bottom to top" : "Black to white"} is ${range.map(figure).join(" to ")}.`,
  ];
  if (!signal && parts.some((part) => part.unknown)) sentences.push("Magenta has no value.");
  if (parts.length > 1) {
    sentences.push(`Yellow frames hold every value; outside them, one in ${parts[0].box[4]} along each axis.`);
  }
  byId("legend").textContent = sentences.join(" ");
  byId("factor").value = `${Number((100 * scale()).toPrecision(3))}%`;
  byId("left").textContent = removed.checked ? "removed: before − after" : "before";
  byId("right").hidden = divider.disabled = removed.checked;
  if (slice) byId("place").value = slice.ariaValueText = name;
}

// Keeps the pixel at (x, y) on the screen, measured from its centre, where it is.
function zoomBy(steps, x = 0, y = 0) {
  const old = scale();
  zoom.valueAsNumber += steps * zoom.step;
  move(x * (scale() / old - 1), y * (scale() / old - 1));
}

function move(x, y) {
  centre.x += x / scale();
  centre.y += y / scale();
}

const keys = {
  ArrowLeft: () => move(-80, 0),
  ArrowRight: () => move(80, 0),
  ArrowUp: () => move(0, -80),
  ArrowDown: () => move(0, 80),
  "+": () => zoomBy(1),
  "=": () => zoomBy(1),
  "-": () => zoomBy(-1),
  0: () => (zoom.value = 0),
  "[": () => (divider.valueAsNumber -= 5),
  "]": () => (divider.valueAsNumber += 5),
  r: () => (removed.checked = !removed.checked),
  PageUp: () => slice?.stepUp(),
  PageDown: () => slice?.stepDown(),
};

canvas.onkeydown = (event) => {
  const action = keys[event.key] ?? keys[event.key.toLowerCase()];
  if (!action || event.metaKey || (event.ctrlKey && !event.altKey)) return;
  event.preventDefault();
  action();
  draw();
};

canvas.onwheel = (event) => {
  event.preventDefault();
  const [x, y] = [event.offsetX - canvas.clientWidth / 2, event.offsetY - canvas.clientHeight / 2];
  zoomBy(-Math.sign(event.deltaY), x, y);
  draw();
};

canvas.onpointerdown = (start) => {
  // While the whole picture is in sight there is nowhere to move it.
  const dividing = !removed.checked && (!zoom.valueAsNumber || Math.abs(start.offsetX - dividerX()) < 16);
  let last = start;
  canvas.setPointerCapture(start.pointerId);
  canvas.onpointermove = (event) => {
    const [left, right] = visible();
    if (dividing) divider.value = (100 * (event.offsetX - left)) / (right - left);
    else move(last.clientX - event.clientX, last.clientY - event.clientY);
    last = event;
    draw();
  };
};
canvas.onlostpointercapture = () => (canvas.onpointermove = null);

byId("detail")?.addEventListener("click", () => {
  const details = view().parts.slice(1);
  const [x, y, columns, rows] = details[detail++ % details.length].box;
  Object.assign(centre, { x: x + columns / 2, y: y + rows / 2 });
  const filling = Math.min(canvas.clientWidth / columns, signal ? Infinity : canvas.clientHeight / rows);
  zoom.value = Math.floor(2 * Math.log2(filling / fitted())) / 2;
  draw();
});

byId("controls").oninput = draw;
zoom.value = 0;
if (slice) slice.value = views.findIndex((view) => view.middle);
new ResizeObserver(draw).observe(canvas);
draw();
