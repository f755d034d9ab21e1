// Draws the contents that page.py describes. Places are in pixels of the result.
"use strict";

const byId = (id) => document.getElementById(id);
const { width, height, signal, boxes, times, slices, held, sound, channels } = JSON.parse(byId("contents").textContent);
const [canvas, divider, zoom, removed, time, slice, black, white] =
  ["picture", "divider", "zoom", "removed", "time", "slice", "black", "white"].map(byId);
const context = canvas.getContext("2d");
const beforeTitle = byId("left").textContent;
const LARGEST_PIXEL = 64;
const MARGIN = 36;
// Doublings of the size for each pixel, line or page that a wheel turns.
const WHEEL = [1 / 240, 1 / 6, 1];
// A trackpad reports a pinch as a small turn of the wheel with Ctrl.
const TRACKPAD = 3.5;

const centre = { x: width / 2, y: height / 2 };
const pictures = new Map();
const shadings = new Map();
const pointers = new Map();
const players = [...document.querySelectorAll("audio")];
let detail = 0;
let dividing = false;

const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
const figure = (value) => String(Number(value.toPrecision(4))).replace("-", "−");
const channel = () => channels[byId("channel").selectedIndex];
const parts = () => channel().views[time.valueAsNumber][slice.valueAsNumber];
const contrast = () => channel().contrast ?? [channel().black, channel().white];
const fitted = () => Math.min(canvas.clientWidth / width, signal ? Infinity : canvas.clientHeight / height);
const scale = () => fitted() * 2 ** zoom.valueAsNumber;
const screenX = (x) => canvas.clientWidth / 2 + (x - centre.x) * scale();
const screenY = (y) => canvas.clientHeight / 2 + (y - centre.y) * scale();
// A recording's spectrogram takes the lower part of the canvas, above the axis.
const curveBottom = () => (canvas.clientHeight - MARGIN) * (sound ? 0.45 : 1);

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

// A picture holds codes, which become greys by way of the channel's levels and the contrast.
function shaded(image) {
  const [low, high] = contrast().map((code) => channel().levels[code]);
  if (!shadings.has(image.src) || shadings.get(image.src).range !== `${low} ${high}`) {
    const copy = Object.assign(document.createElement("canvas"), { width: image.width, height: image.height });
    const pen = copy.getContext("2d");
    pen.drawImage(image, 0, 0);
    const pixels = pen.getImageData(0, 0, copy.width, copy.height);
    const { data } = pixels;
    const greys = Uint8ClampedArray.from(channel().levels, (level) => 255 * ((level - low) / (high - low)));
    for (let at = 0; at < data.length; at++) if (at % 4 < 3) data[at] = greys[data[at]];
    pen.putImageData(pixels, 0, 0);
    shadings.set(image.src, { copy, range: `${low} ${high}` });
  }
  return shadings.get(image.src).copy;
}

function drawPicture([codes, gaps], [x, y, columns, rows, step], isShaded) {
  // Square pixels when enlarged, and no moiré when reduced.
  context.imageSmoothingEnabled = step * scale() * devicePixelRatio < 1;
  const place = [screenX(x), screenY(y), columns * step * scale(), rows * step * scale()];
  if (picture(codes).complete) context.drawImage(isShaded ? shaded(picture(codes)) : picture(codes), ...place);
  if (gaps && picture(gaps).complete) context.drawImage(picture(gaps), ...place);
}

function drawLine(shares, [x, , columns, , step], colour) {
  context.clearRect(screenX(x), 0, columns * step * scale(), canvas.clientHeight);
  context.beginPath();
  const [origin, pitch, tall] = [screenX(x + 0.5), step * scale(), curveBottom() - MARGIN];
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

function drawSpectrogram(layer) {
  const { centres: [first, last], [layer]: address } = sound.spectrograms[byId("channel").selectedIndex];
  const [image, top] = [picture(address), curveBottom() + 8];
  if (!image.complete) return;
  const half = (last - first) / Math.max(image.width - 1, 1) / 2;
  const wide = (last - first + 2 * half) * scale();
  context.drawImage(image, screenX(first - half), top, wide, canvas.clientHeight - MARGIN - top);
}

// The least of 1, 2 or 5 times a power of ten that is no smaller.
function roundStep(least) {
  const power = 10 ** Math.floor(Math.log10(least));
  return power * [1, 2, 5, 10].find((factor) => factor * power >= least);
}

// Seconds and hertz for a recording, and else the numbers of the samples.
function drawAxes() {
  const [rate, unit] = sound ? [sound.rate, " s"] : [1, ""];
  const [bottom, step] = [canvas.clientHeight - MARGIN, roundStep(Math.max(110 / scale(), 1) / rate)];
  const left = Math.max(centre.x - canvas.clientWidth / 2 / scale(), 0);
  Object.assign(context, { fillStyle: "#e8eaed", font: "12px system-ui, sans-serif" });
  for (let tick = Math.ceil(left / rate / step); screenX(tick * step * rate) < canvas.clientWidth; tick++) {
    const x = screenX(tick * step * rate + 0.5);
    context.fillRect(x, bottom + 4, 1, 8);
    context.fillText(Number((tick * step).toPrecision(10)) + unit, x + 3, bottom + 22);
  }
  if (!sound) return;
  const tall = bottom - curveBottom() - 8;
  const band = roundStep(((rate / 2) * 35) / tall);
  for (let hertz = band; hertz < 0.48 * rate; hertz += band) {
    context.fillText(`${figure(hertz / 1000)} kHz`, 4, bottom - (tall * hertz) / (rate / 2) + 4);
  }
}

// Edged in black, so that it shows on any picture.
function drawRule(x, colour) {
  for (const [style, half] of [["black", 2], [colour, 1]]) {
    context.fillStyle = style;
    context.fillRect(Math.round(x) - half, 0, 2 * half, canvas.clientHeight);
  }
}

function drawLayer(layer, from, to) {
  context.save();
  context.beginPath();
  context.rect(from, 0, to - from, canvas.clientHeight);
  context.clip();
  context.fillStyle = layer === "after" ? "#56b4e9" : "#e69f00";
  parts().forEach((part, at) => {
    if (signal) drawLine(part[layer], boxes[at], context.fillStyle);
    else drawPicture(part[layer], boxes[at], layer !== "removed");
  });
  if (sound) drawSpectrogram(layer);
  context.restore();
}

function draw() {
  // First, since a longer legend leaves less room for the picture.
  describe();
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
    drawRule(dividerX(), "white");
  }
  if (signal) drawAxes();
  const playing = players.find((player) => !player.paused);
  if (playing) drawRule(screenX(sound.start + (sound.count * playing.currentTime) / playing.duration), "#009e73");
  context.strokeStyle = "#f0e442";
  for (const [x, y, columns, rows] of boxes.slice(1)) {
    const [top, tall] = signal ? [-1, curveBottom() + 4] : [screenY(y), rows * scale()];
    context.strokeRect(screenX(x), top, columns * scale(), tall);
  }
  byId("factor").value = `${Number((100 * scale()).toPrecision(3))}%`;
}

function describe() {
  const { levels, removed: most } = channel();
  const shown = signal ? levels : contrast().map((code) => levels[code]);
  const range = removed.checked ? [-most, most] : shown;
  const sentences = [
    signal ? `${width} samples.` : `${width} × ${height} pixels.`,
    `${signal ? "Bottom to top" : "Black to white"} is ${range.map(figure).join(" to ")}.`,
  ];
  if (!signal && parts().some((part) => part.removed[1])) sentences.push("Magenta has no value.");
  if (boxes.length > 1) {
    const outside = signal
      ? `only one sample in ${boxes[0][4]} is drawn`
      : `is a JPEG of one pixel in ${boxes[0][4]} along each axis, whose values and grain are not exact`;
    sentences.push(
      `Yellow frames hold every value; outside them ${outside}.`,
      `To inspect another place, open the input and the result in ${signal ? "an editor" : "a viewer"},`,
      "or cut that place out and restore it with --plot.",
    );
  }
  if (sound) {
    const [from, to] = [sound.start, sound.start + sound.count].map((at) => figure(at / sound.rate));
    const part = sound.played < channels.length ? " of the first two channels" : "";
    sentences.push(`The spectrogram spans 80 dB. The players hold ${from} to ${to} s${part}, all at one gain.`);
  }
  if (held.length) sentences.push(`This page holds ${held.join(" and ")}.`);
  byId("legend").textContent = sentences.join(" ");
  byId("left").textContent = removed.checked ? `removed: ${beforeTitle} − after` : beforeTitle;
  byId("right").hidden = divider.disabled = black.disabled = white.disabled = removed.checked;
  byId("time-name").value = time.ariaValueText = times[time.valueAsNumber];
  byId("slice-name").value = slice.ariaValueText = slices[slice.valueAsNumber];
  [black.value, white.value] = contrast();
  [black.ariaValueText, white.ariaValueText] = shown.map(figure);
  byId("range").textContent = channel().contrast ? "Usual range" : "Full range";
}

// Keeps the pixel under a place on the screen where it is.
function zoomBy(doublings, place) {
  const old = scale();
  zoom.valueAsNumber = clamp(zoom.valueAsNumber + doublings, 0, zoom.max);
  if (!place) return;
  const { left, top, right, bottom } = canvas.getBoundingClientRect();
  const growth = scale() / old - 1;
  move((place.x - (left + right) / 2) * growth, (place.y - (top + bottom) / 2) * growth);
}

function move(x, y) {
  centre.x += x / scale();
  centre.y += y / scale();
}

function switchRange() {
  channel().contrast = channel().contrast ? null : [0, channel().levels.length - 1];
}

const keys = {
  ArrowLeft: () => move(-80, 0),
  ArrowRight: () => move(80, 0),
  ArrowUp: () => move(0, -80),
  ArrowDown: () => move(0, 80),
  "+": () => zoomBy(0.5),
  "=": () => zoomBy(0.5),
  "-": () => zoomBy(-0.5),
  0: () => (zoom.value = 0),
  "[": () => (divider.valueAsNumber -= 5),
  "]": () => (divider.valueAsNumber += 5),
  r: () => (removed.checked = !removed.checked),
  f: switchRange,
  c: () => (byId("channel").selectedIndex = (byId("channel").selectedIndex + 1) % channels.length),
  ",": () => time.stepDown(),
  ".": () => time.stepUp(),
  PageUp: () => slice.stepUp(),
  PageDown: () => slice.stepDown(),
};

document.onkeydown = (event) => {
  const action = keys[event.key] ?? keys[event.key.toLowerCase()];
  if (!action || event.metaKey || (event.ctrlKey && !event.altKey)) return;
  if (event.target.matches("audio")) return;
  // A slider or a list that has the focus keeps its arrows.
  if (event.key.startsWith("Arrow") && (event.altKey || event.target.matches("select, [type=range]"))) return;
  event.preventDefault();
  action();
  draw();
};

canvas.onwheel = (event) => {
  event.preventDefault();
  zoomBy(-event.deltaY * WHEEL[event.deltaMode] * (event.ctrlKey ? TRACKPAD : 1), event);
  draw();
};

canvas.onpointerdown = (event) => {
  canvas.setPointerCapture(event.pointerId);
  pointers.set(event.pointerId, event);
  // While the whole picture is in sight there is nowhere to move it.
  const isNear = !zoom.valueAsNumber || Math.abs(event.offsetX - dividerX()) < 16;
  dividing = pointers.size === 1 && !removed.checked && isNear;
};

canvas.onpointermove = (event) => {
  const last = pointers.get(event.pointerId);
  if (!last) return;
  pointers.set(event.pointerId, event);
  const other = [...pointers.values()].find((one) => one.pointerId !== event.pointerId);
  if (other) {
    // The finger that rests holds its pixel, and the one that moves sets the size.
    const [from, to] = [last, event].map((one) => Math.hypot(one.x - other.x, one.y - other.y) || 1);
    zoomBy(Math.log2(to / from), other);
  } else if (dividing) {
    const [left, right] = visible();
    divider.value = (100 * (event.offsetX - left)) / (right - left);
  } else {
    move(last.x - event.x, last.y - event.y);
  }
  draw();
};
canvas.onlostpointercapture = (event) => pointers.delete(event.pointerId);

byId("detail").onclick = () => {
  const [x, y, columns, rows] = boxes[1 + (detail++ % (boxes.length - 1))];
  Object.assign(centre, { x: x + columns / 2, y: y + rows / 2 });
  const filling = Math.min(canvas.clientWidth / columns, signal ? Infinity : canvas.clientHeight / rows);
  zoom.value = Math.log2(filling / fitted());
  draw();
};

byId("range").onclick = () => {
  switchRange();
  draw();
};

// Each end pushes the other along, so that black stays below white.
black.oninput = () => (channel().contrast = [black.valueAsNumber, Math.max(white.value, black.valueAsNumber + 1)]);
white.oninput = () => (channel().contrast = [Math.min(black.value, white.valueAsNumber - 1), white.valueAsNumber]);
byId("controls").oninput = draw;
byId("controls").onsubmit = () => false;
window.onpageshow = draw;

// A player takes over from the one that is playing, at the same moment, so that they can be compared.
for (const player of players) {
  player.src = sound.clips[player.id.replace("play-", "")];
  player.ontimeupdate = player.onpause = draw;
  player.onplay = () => {
    const other = players.find((one) => one !== player && !one.paused);
    if (!other) return;
    other.pause();
    player.currentTime = other.currentTime;
  };
}
zoom.value = time.value = 0;
slice.value = Math.floor(slices.length / 2);
new ResizeObserver(draw).observe(canvas);
draw();
