// The views of the review page. Geometry arrives as a cell tree, as scene.py describes, so a chip stays small.
"use strict";

const MATERIAL = [72, 86, 104];
const UNCHANGED = [205, 211, 218];
const ADDED = [0, 114, 178];
const REMOVED = [230, 159, 0];
const VIOLATION = "#d4145a";
const CHANGE = "#0072b2";

function pathOf(chunk) {
  if (!chunk.path) {
    chunk.path = new Path2D();
    for (const ring of chunk.rings) {
      let [x, y] = ring;
      chunk.path.moveTo(x, y);
      for (let i = 2; i < ring.length; i += 2) chunk.path.lineTo((x += ring[i]), (y += ring[i + 1]));
    }
  }
  return chunk.path;
}

// Matrices are [a, b, c, d, e, f], as in setTransform.
function multiply(m, n) {
  return [
    m[0] * n[0] + m[2] * n[1], m[1] * n[0] + m[3] * n[1],
    m[0] * n[2] + m[2] * n[3], m[1] * n[2] + m[3] * n[3],
    m[0] * n[4] + m[2] * n[5] + m[4], m[1] * n[4] + m[3] * n[5] + m[5],
  ];
}

function onScreen(m, [left, bottom, right, top]) {
  const x = (left + right) / 2, y = (bottom + top) / 2, w = (right - left) / 2, h = (top - bottom) / 2;
  const dx = Math.abs(m[0]) * w + Math.abs(m[2]) * h, dy = Math.abs(m[1]) * w + Math.abs(m[3]) * h;
  return [m[0] * x + m[2] * y + m[4] - dx, m[1] * x + m[3] * y + m[5] - dy, 2 * dx, 2 * dy];
}

function visible({ canvas }, [x, y, w, h]) {
  return x <= canvas.width && y <= canvas.height && x + w >= 0 && y + h >= 0;
}

function shade(context, rectangle) {
  context.resetTransform();
  context.globalAlpha = 0.5;
  context.fillRect(...rectangle);
  context.globalAlpha = 1;
}

function drawCell(context, cells, index, m) {
  const cell = cells[index], rectangle = onScreen(m, cell.box);
  if (!visible(context, rectangle)) return;
  if (Math.max(rectangle[2], rectangle[3]) < 2) return shade(context, rectangle);
  for (const chunk of cell.chunks) {
    if (!visible(context, onScreen(m, chunk.box))) continue;
    context.setTransform(...multiply(m, [1, 0, 0, 1, chunk.box[0], chunk.box[1]]));
    context.fill(pathOf(chunk));
  }
  for (const [child, n, array] of cell.instances) {
    if (array) drawArray(context, cells, child, m, n, array, [0, array[4], 0, array[5]]);
    else drawCell(context, cells, child, multiply(m, n));
  }
}

// Halves the array until a part is off the screen, tiny or a single cell, so its size does not matter.
function drawArray(context, cells, child, m, n, array, [i0, i1, j0, j1]) {
  const [ax, ay, bx, by] = array, di = i1 - i0 - 1, dj = j1 - j0 - 1;
  const first = multiply(m, [...n.slice(0, 4), n[4] + i0 * ax + j0 * bx, n[5] + i0 * ay + j0 * by]);
  if (!di && !dj) return drawCell(context, cells, child, first);
  const rectangle = onScreen(first, cells[child].box);
  for (const [x, y] of [[di * ax, di * ay], [dj * bx, dj * by]]) {
    [m[0] * x + m[2] * y, m[1] * x + m[3] * y].forEach((step, axis) => {
      rectangle[axis] += Math.min(0, step);
      rectangle[axis + 2] += Math.abs(step);
    });
  }
  if (!visible(context, rectangle)) return;
  if (Math.max(rectangle[2], rectangle[3]) < 6) return shade(context, rectangle);
  const i = (i0 + i1) >> 1, j = (j0 + j1) >> 1;
  const halves = di > dj ? [[i0, i, j0, j1], [i, i1, j0, j1]] : [[i0, i1, j0, j], [i0, i1, j, j1]];
  for (const half of halves) drawArray(context, cells, child, m, n, array, half);
}

const scratch = document.createElement("canvas").getContext("2d", { willReadFrequently: true });

// Coverage of each pixel: before in the red channel, after in the green. Adding hides seams between shapes.
function coverage(scene, m, width, height) {
  Object.assign(scratch.canvas, { width, height });
  scratch.fillRect(0, 0, width, height);
  scratch.globalCompositeOperation = "lighter";
  for (const [cells, colour] of [[scene.before, "#f00"], [scene.after, "#0f0"]]) {
    scratch.fillStyle = colour;
    if (cells && cells.length) drawCell(scratch, cells, cells.length - 1, m);
  }
  return scratch.getImageData(0, 0, width, height).data;
}

function paint(context, cover, mode) {
  const image = context.createImageData(context.canvas.width, context.canvas.height), out = image.data;
  const difference = mode === "difference", channel = mode === "after" ? 1 : 0;
  const base = difference ? UNCHANGED : MATERIAL;
  for (let i = 0; i < out.length; i += 4) {
    const both = difference ? Math.min(cover[i], cover[i + 1]) : cover[i + channel];
    const removed = difference ? cover[i] - both : 0, added = difference ? cover[i + 1] - both : 0;
    for (let c = 0; c < 3; c++) {
      out[i + c] = 255 - (both * (255 - base[c]) + removed * (255 - REMOVED[c]) + added * (255 - ADDED[c])) / 255;
    }
    out[i + 3] = 255;
  }
  context.putImageData(image, 0, 0);
}

// Draws each outline, or a ring around it while the rule distance is too small to see.
function mark(context, m, outlines, colour, ringsOnly, tiny) {
  const ratio = devicePixelRatio, ringed = new Set();
  context.strokeStyle = context.fillStyle = colour;
  context.lineWidth = ratio;
  for (const outline of outlines) {
    const x = m[0] * outline[0] + m[4], y = m[3] * outline[1] + m[5];
    context.beginPath();
    if (tiny) {
      const spot = `${Math.round(x / 6 / ratio)},${Math.round(y / 6 / ratio)}`;
      if (ringed.has(spot)) continue;
      ringed.add(spot);
      context.arc(x, y, 4 * ratio, 0, 2 * Math.PI);
    } else if (!ringsOnly) {
      for (let i = 0; i < outline.length; i += 2) {
        context.lineTo(m[0] * outline[i] + m[4], m[3] * outline[i + 1] + m[5]);
      }
      context.closePath();
    }
    context.stroke();
  }
}

function scaleBar(context, nmPerPixel) {
  const ratio = devicePixelRatio, { width, height } = context.canvas;
  const most = (nmPerPixel * width) / 4, power = 10 ** Math.floor(Math.log10(most));
  const nm = power * [5, 2, 1].find((step) => step * power <= most * 1.001);
  const label = nm >= 1000 ? `${+(nm / 1000).toPrecision(1)} µm` : `${+nm.toPrecision(1)} nm`;
  context.font = `${11 * ratio}px system-ui, sans-serif`;
  context.fillStyle = "#fffd";
  const room = Math.max(nm / nmPerPixel, context.measureText(label).width) + 12 * ratio;
  context.fillRect(0, height - 24 * ratio, room, 24 * ratio);
  context.fillStyle = "#1d2733";
  context.fillRect(6 * ratio, height - 7 * ratio, nm / nmPerPixel, 2 * ratio);
  context.fillText(label, 6 * ratio, height - 11 * ratio);
}

// A view is a centre and `unit`, the database units in one CSS pixel.
function viewOf([left, bottom, right, top], canvas) {
  const unit = Math.max((right - left) / canvas.clientWidth, (top - bottom) / canvas.clientHeight);
  return { x: (left + right) / 2, y: (bottom + top) / 2, unit };
}

function render(scene, canvases, view, marks) {
  const width = Math.round(canvases[0].clientWidth * devicePixelRatio);
  const height = Math.round(canvases[0].clientHeight * devicePixelRatio);
  if (!width || !height) return;
  const k = devicePixelRatio / view.unit, m = [k, 0, 0, -k, width / 2 - k * view.x, height / 2 + k * view.y];
  const cover = coverage(scene, m, width, height), tiny = scene.distance / view.unit < 1.5;
  for (const canvas of canvases) {
    const context = Object.assign(canvas, { width, height }).getContext("2d"), mode = canvas.dataset.mode;
    paint(context, cover, mode);
    if (marks && mode === "difference") mark(context, m, scene.changes, CHANGE, true, tiny);
    if (marks) mark(context, m, mode === "before" ? scene.violated : scene.left, VIOLATION, false, tiny);
    scaleBar(context, scene.nm / k);
  }
}

function attach(section) {
  const scene = JSON.parse(section.querySelector("script").textContent);
  const canvases = [...section.querySelectorAll(".views canvas")], marks = section.querySelector("input");
  let view, waiting = false;

  function draw() {
    waiting = false;
    render(scene, canvases, view, marks.checked);
  }
  function show(next) {
    view = next;
    if (!waiting) requestAnimationFrame(draw);
    waiting = true;
  }
  function zoom(factor, dx = 0, dy = 0) {
    const unit = Math.min(Math.max(view.unit * factor, 0.02), 8 * viewOf(scene.box, canvases[0]).unit);
    show({ x: view.x + dx * (view.unit - unit), y: view.y - dy * (view.unit - unit), unit });
  }
  function drawCloseUps() {
    for (const canvas of section.querySelectorAll(".close-ups canvas")) {
      render(scene, [canvas], viewOf(JSON.parse(canvas.parentNode.dataset.box), canvas), true);
    }
  }

  for (const canvas of canvases) {
    const offset = (event) => [event.offsetX - canvas.clientWidth / 2, event.offsetY - canvas.clientHeight / 2];
    let last;
    canvas.addEventListener("wheel", (event) => {
      event.preventDefault();
      zoom(Math.exp(event.deltaY * (event.deltaMode ? 0.06 : 0.002)), ...offset(event));
    }, { passive: false });
    canvas.ondblclick = (event) => zoom(0.4, ...offset(event));
    canvas.onpointerdown = (event) => {
      canvas.setPointerCapture(event.pointerId);
      last = event;
    };
    canvas.onpointerup = canvas.onpointercancel = () => (last = undefined);
    canvas.onpointermove = (event) => {
      if (last) {
        const dx = event.clientX - last.clientX, dy = event.clientY - last.clientY;
        show({ ...view, x: view.x - dx * view.unit, y: view.y + dy * view.unit });
        last = event;
      }
      const [dx, dy] = offset(event), micrometres = (value) => ((value * scene.nm) / 1000).toFixed(3);
      section.querySelector("output").textContent =
        `${micrometres(view.x + dx * view.unit)}, ${micrometres(view.y - dy * view.unit)} µm`;
    };
  }
  for (const button of section.querySelectorAll("[data-zoom]")) button.onclick = () => zoom(+button.dataset.zoom);
  for (const target of section.querySelectorAll("[data-box]")) {
    target.onclick = () => {
      show(viewOf(JSON.parse(target.dataset.box), canvases[0]));
      canvases[0].scrollIntoView({ block: "nearest" });
    };
  }
  marks.onchange = draw;
  addEventListener("resize", () => show(view));
  view = viewOf(scene.box, canvases[0]);
  draw();
  drawCloseUps();
}

document.querySelectorAll("section.layer").forEach(attach);
