// The map of an atlas. Places are [x, y], as shares of the window; pixels are [x, y] on the map.
// Browsers draw in single precision, so each view is projected and clipped here, and stays exact at any zoom.
"use strict";
const byId = (id) => document.getElementById(id);
const atlas = JSON.parse(byId("atlas").textContent), map = byId("map");
const WHOLE = [[0, 0], [1, 1]], NARROWEST = 1e-9, REACH = 8;
const everything = [...atlas.regions, ...atlas.curves, ...atlas.points];
let schematic = false, view = WHOLE, frame, selected = null, drag = null;
let cross = [0.5, 0.5]; // the keyboard's pointer, as shares of the view

const both = (f) => [f(0), f(1)];
const mix = (a, b, t) => both((k) => a[k] + t * (b[k] - a[k]));
const gap = (a, b) => Math.hypot(a[0] - b[0], a[1] - b[1]);
const rescale = (p, from, to) =>
  both((k) => to[0][k] + ((p[k] - from[0][k]) / (from[1][k] - from[0][k])) * (to[1][k] - to[0][k]));
const toPixel = (place) => rescale(place, view, frame);
const toPlace = (pixel) => rescale(pixel, frame, view);
const inView = (place) => both((k) => Math.abs(rescale(place, view, WHOLE)[k] - 0.5) <= 0.500001).every(Boolean);

// A logarithmic axis has its ends as exponents.
function value(k, share) {
  const { low, high, log } = atlas.axes[k], position = low + share * (high - low);
  return log ? 10 ** position : position;
}
// Geometry

// The runs of a line that are in view. A ring stays one run, closed along the view's edges (Sutherland and Hodgman).
function clip(line, ring) {
  let runs = [line];
  for (const [k, side] of [[0, 0], [0, 1], [1, 0], [1, 1]]) {
    const depth = (p) => (p[k] - view[side][k]) * (side ? -1 : 1);
    runs = runs.flatMap((run) => {
      const parts = [[]];
      run.forEach((b, i) => {
        const a = run.at(i - 1);
        if ((i || ring) && depth(a) < 0 !== depth(b) < 0) {
          parts.at(-1).push(mix(a, b, depth(a) / (depth(a) - depth(b))));
          if (!ring && depth(b) < 0) parts.push([]);
        }
        if (depth(b) >= 0) parts.at(-1).push(b);
      });
      return parts.filter((part) => part.length > 1);
    });
  }
  return runs.map((run) => (ring ? [...run, run[0]] : run).map(toPixel));
}

function nearest(runs, pixel) {
  let best = { distance: Infinity };
  for (const run of runs) {
    for (let i = 1; i < run.length; i++) {
      const a = run[i - 1], b = run[i];
      const along = ((pixel[0] - a[0]) * (b[0] - a[0]) + (pixel[1] - a[1]) * (b[1] - a[1])) / gap(a, b) ** 2 || 0;
      const foot = mix(a, b, Math.min(Math.max(along, 0), 1));
      if (gap(foot, pixel) < best.distance) best = { distance: gap(foot, pixel), foot };
    }
  }
  return best;
}

// Where a level line crosses some rings, from left to right.
function crossings(rings, y) {
  const meet = (a, b) => (a[1] > y === b[1] > y ? [] : [mix(a, b, (y - a[1]) / (b[1] - a[1]))[0]]);
  return rings.flatMap((ring) => ring.slice(1).flatMap((b, i) => meet(ring[i], b))).sort((a, b) => a - b);
}

const regionAt = (pixel) =>
  atlas.regions.find((region) => crossings(region.runs, pixel[1]).filter((x) => x < pixel[0]).length % 2);

// The roomiest spot in the part of a region that is in view.
function roomiest(runs) {
  const heights = runs.flat().map((pixel) => pixel[1]).sort((a, b) => a - b);
  let best = { room: -1 };
  for (let i = 1; i < 12; i++) {
    const y = heights[0] + (i / 12) * (heights.at(-1) - heights[0]), xs = crossings(runs, y);
    for (let j = 1; j < xs.length; j += 2) {
      const spot = [(xs[j - 1] + xs[j]) / 2, y], room = nearest(runs, spot).distance;
      if (room > best.room) best = { room, spot };
    }
  }
  return best;
}

// Drawing

function add(parent, tag, attributes, text = "") {
  const element = parent.appendChild(document.createElementNS(map.namespaceURI, tag));
  for (const [name, setting] of Object.entries(attributes)) element.setAttribute(name, setting);
  element.textContent = text;
  return element;
}

const outline = (runs) => runs.map((run) => "M" + run.map((p) => p.map((x) => x.toFixed(2))).join(" ")).join("");
const box = (a, b) => outline([[a, [a[0], b[1]], b, [b[0], a[1]], a]]);
const decimals = (step) => Math.max(0, -Math.floor(Math.log10(step) + 1e-9));

// A number, with as many digits as tell it from another that is one step away.
function written(number, step) {
  const size = Math.abs(number);
  if (size < step / 2) return "0";
  if (size >= 1e-4 && size < 1e7) return number.toFixed(Math.min(decimals(step), 20));
  return number.toExponential(Math.min(decimals(step / 10 ** Math.floor(Math.log10(size))), 16));
}

function ticks(k, most) {
  if (schematic) return [];
  const low = value(k, view[0][k]), high = value(k, view[1][k]), power = 10 ** Math.floor(Math.log10((high - low) / most));
  const shareOf = (x) => (atlas.axes[k].log ? Math.log(x / low) / Math.log(high / low) : (x - low) / (high - low));
  if (atlas.axes[k].log && high > 100 * low) {
    const first = Math.ceil(Math.log10(low) - 1e-9), stride = Math.ceil(Math.log10(high / low) / most);
    const powers = Array.from({ length: most + 1 }, (_, i) => 10 ** (first + i * stride));
    return powers.filter((x) => x <= high * 1.000001).map((x) => ({ share: shareOf(x), text: written(x, x) }));
  }
  const step = power * [1, 2, 5, 10].find((factor) => factor * power * most >= (high - low) * 0.999999);
  const numbers = Array.from({ length: most + 1 }, (_, i) => (Math.ceil(low / step - 1e-6) + i) * step);
  const shown = numbers.filter((number) => number <= high + 1e-6 * step);
  return shown.map((number) => ({ share: shareOf(number), text: written(number, step) }));
}

function drawAxes(scene) {
  const { width, height } = map.getBoundingClientRect(), longest = (all) => Math.max(...all.map((t) => t.text.length), 1);
  const up = ticks(1, 8);
  frame = [[40 + 7.5 * longest(up), height - 46], [width - 30, 14]];
  const fitting = Math.floor((frame[1][0] - frame[0][0]) / (7.5 * longest(ticks(0, 8)) + 20));
  for (const tick of ticks(0, Math.min(Math.max(fitting, 2), 8))) {
    const [x, y] = rescale([tick.share, 0], WHOLE, frame);
    add(scene, "path", { d: `M${x} ${y}v5`, class: "rule" });
    add(scene, "text", { x, y: y + 15, class: "across" }, tick.text);
  }
  for (const tick of up) {
    const [x, y] = rescale([0, tick.share], WHOLE, frame);
    add(scene, "path", { d: `M${x} ${y}h-5`, class: "rule" });
    add(scene, "text", { x: x - 8, y, class: "left" }, tick.text);
  }
  const [x, y] = mix(...frame, 0.5);
  if (schematic) add(scene, "text", { x, y: frame[0][1] + 15, id: "unscaled" }, "Schematic: not to scale");
  add(scene, "text", { x, y: height - 10, class: "name" }, atlas.axes[0].name);
  add(scene, "text", { transform: `translate(12 ${y}) rotate(-90)`, class: "name" }, atlas.axes[1].name);
}

function mark(parent, point, pixel) {
  for (const part of point.marker) add(parent, "path", { ...part, transform: `translate(${pixel})` });
}

function drawLabels(scene) {
  const points = atlas.points.filter((point) => inView(point.at)), taken = points.map((point) => toPixel(point.at));
  const put = (spot, text, style) => taken.push(spot) && add(scene, "text", { x: spot[0], y: spot[1], class: style }, text);
  const beside = (pixel, way) => {
    const ring = [7, 5, 1, 3, 0, 4, 6, 2].map((i) => both((k) => pixel[k] + way * Math.cos((i / 4 - k / 2) * Math.PI)));
    const room = (spot) => (inView(toPlace(spot)) ? Math.min(26, ...taken.map((other) => gap(spot, other))) : -1);
    return ring.reduce((best, spot) => (room(spot) > room(best) ? spot : best));
  };
  for (const point of points) {
    mark(add(scene, "g", { "data-point": point.kind }), point, toPixel(point.at));
    put(beside(toPixel(point.at), 20), point.kind, "kind");
  }
  const spots = atlas.regions.map((region) => ({ ...roomiest(region.runs), label: region.label }));
  for (const { room, spot, label } of spots.filter((each) => each.spot).sort((a, b) => b.room - a.room)) {
    const place = room > 11 ? spot : beside(spot, 36);
    if (place !== spot) add(scene, "path", { d: outline([[spot, mix(spot, place, 0.7)]]), class: "rule" });
    put(place, label, "numeral");
  }
}

function draw() {
  const scene = byId("scene");
  scene.replaceChildren();
  drawAxes(scene);
  for (const region of atlas.regions) {
    region.runs = region.rings.flatMap((ring) => clip(ring, true));
    add(scene, "path", { d: outline(region.runs), fill: region.tint, "data-region": region.label });
    if (!region.resolved) add(scene, "path", { d: outline(region.runs), fill: "url(#hatch)" });
  }
  for (const curve of atlas.curves) curve.runs = curve.paths.flatMap((path) => clip(path, false));
  if (selected?.runs) add(scene, "path", { d: outline(selected.runs), class: "glow" });
  if (selected?.at && inView(selected.at)) {
    const [cx, cy] = toPixel(selected.at);
    add(scene, "circle", { cx, cy, r: 8, class: "glow" });
  }
  for (const curve of atlas.curves) {
    add(scene, "path", { d: outline(curve.runs), fill: "none", ...curve.stroke, "data-curve": curve.kind });
  }
  add(scene, "path", { d: box(...frame), class: "rule", id: "frame" });
  (view === WHOLE && !schematic ? atlas.closeUps : []).forEach((corners, i) => {
    const [x, y] = toPixel(mix(...corners, 0.5)), [a, b] = corners.map(toPixel);
    const [across, up] = both((k) => Math.max(Math.abs(b[k] - a[k]) / 2, 7));
    add(scene, "path", { d: box([x - across, y - up], [x + across, y + up]), class: "rule", "data-close-up": i + 1 });
    add(scene, "text", { x: x + across + 6, y: y + up + 6 }, i + 1);
  });
  drawLabels(scene);
  add(scene, "path", { d: `M${rescale(cross, WHOLE, frame)}m-9 0h18m-9-9v18`, class: "rule cross" });
  byId("overlay").replaceChildren();
}

// Telling what is where

function coordinates(pixel) {
  if (schematic) return "a place that is not to scale";
  const [here, next] = [toPlace(pixel), toPlace(both((k) => pixel[k] + 1))];
  const step = (k) => Math.abs(value(k, next[k]) - value(k, here[k]));
  return both((k) => `${atlas.axes[k].name}≈${written(value(k, here[k]), step(k))}`).join(", ");
}

function meaning(item) {
  if (item.rings) return `Region ${item.label}: ${item.words}${item.resolved ? "" : " (unresolved)"}`;
  if (item.paths) return `${item.kind} curve (${item.words})`;
  return item.kind === "?" ? `Unresolved at ${item.values}: ${item.words}` : `${item.kind} (${item.words}) at ${item.values}`;
}

const tell = (text) => (byId("readout").textContent = text);

// Say what lies at a pixel: special points before curves, and curves before regions. Several may be within reach.
function inspect(pixel) {
  byId("overlay").replaceChildren();
  const points = atlas.points.filter((point) => inView(point.at) && gap(toPixel(point.at), pixel) <= REACH);
  const curves = atlas.curves.map((curve) => ({ curve, ...nearest(curve.runs, pixel) }));
  const near = curves.filter((each) => each.distance <= REACH).sort((a, b) => a.distance - b.distance);
  const [cx, cy] = points.length ? toPixel(points[0].at) : (near[0]?.foot ?? []);
  if (cx) add(byId("overlay"), "circle", { cx, cy, r: 7, class: "rule" });
  const region = regionAt(pixel), doubted = region && points.some((point) => point.kind === "?");
  if (points.length) return tell([...(doubted ? [region] : []), ...points].map(meaning).join("; "));
  if (near.length) return tell(near.map((each) => `${meaning(each.curve)} at ${coordinates(each.foot)}`).join("; "));
  tell(inView(toPlace(pixel)) ? `${region ? meaning(region) + ". " : ""}${coordinates(pixel)}` : "");
}

// Acting

function show(wanted) {
  const size = both((k) => Math.min(Math.max(Math.abs(wanted[1][k] - wanted[0][k]), NARROWEST), 1));
  const low = both((k) => Math.min(Math.max(mix(...wanted, 0.5)[k] - size[k] / 2, 0), 1 - size[k]));
  view = size.every((share) => share === 1) ? WHOLE : [low, both((k) => low[k] + size[k])];
  draw();
}

function zoom(factor, centre = rescale(cross, WHOLE, view)) {
  const least = NARROWEST / Math.min(...both((k) => view[1][k] - view[0][k]));
  show(view.map((corner) => mix(centre, corner, Math.max(factor, least))));
}

const shift = (from, by) => show(from.map((corner) => both((k) => corner[k] + by[k] * (from[1][k] - from[0][k]))));

// Move the cross, or at the edge of the view, the view.
function walk(by) {
  const moved = both((k) => cross[k] + by[k]), inside = moved.every((share) => share > 0.01 && share < 0.99);
  if (inside) cross = moved;
  shift(view, inside ? [0, 0] : by);
}

function fit() {
  if (!selected) return;
  cross = [0.5, 0.5];
  if (selected.view) return show(selected.view);
  const places = selected.paths?.flat() ?? [selected.at], margin = selected.paths ? 0.02 : (view[1][0] - view[0][0]) / 20;
  if (!places.length) return;
  const edge = (pick, sign) => both((k) => places.map((p) => p[k]).reduce((a, b) => pick(a, b)) + sign * margin);
  show([edge(Math.min, -1), edge(Math.max, 1)]);
}

function select(item) {
  if (!item) return;
  selected = item;
  byId("fit").disabled = false;
  for (const each of everything) each.button.ariaPressed = each === item;
  if (item.rings) atlas.regions.forEach((region, i) => (byId("cards").children[i].hidden = region !== item));
  draw();
}

function ends(curve) {
  const at = (place) => both((k) => `${atlas.axes[k].name}=${+value(k, place[k]).toPrecision(7)}`).join(", ");
  const [path] = curve.shapes[0].paths;
  return ` from ${at(path[0])} to ${at(path.at(-1))}`;
}

function setSchematic(wanted) {
  byId("schematic").ariaPressed = schematic = wanted;
  for (const item of everything) Object.assign(item, item.shapes[+wanted]);
  show(WHOLE);
}

// Regions with the same dynamics share a line of the key.
const lines = new Map();
for (const group of atlas.groups) {
  const line = byId("regions").appendChild(document.createElement("p"));
  line.appendChild(document.createElement("span")).textContent = group.words;
  for (const label of group.labels) lines.set(label, line);
}
if (atlas.common) byId("regions").appendChild(document.createElement("p")).textContent = `In every region, ${atlas.common}`;
atlas.closeUps.forEach((corners, i) => {
  const button = byId("views").appendChild(document.createElement("button"));
  button.append(`Close-up ${i + 1}`);
  button.onclick = () => {
    setSchematic(false);
    show(corners);
  };
});
for (const item of everything) Object.assign(item, item.shapes[0]);
for (const group of ["regions", "curves", "points"]) {
  for (const item of atlas[group]) {
    const button = (item.button = document.createElement("button")), line = lines.get(item.label);
    (line ?? byId(group)).insertBefore(button, line?.lastChild ?? null);
    const words = meaning(item) + (item.paths ? ends(item) : "");
    if (item.paths) add(add(button, "svg", {}), "path", { d: "M0 5h28", ...item.stroke });
    if (item.marker) mark(add(button, "svg", { class: "marker" }), item, [8, 6]);
    button.append(item.label ?? item.kind);
    Object.assign(button, { ariaLabel: words, ariaPressed: false, onclick: () => select(item) });
    button.onfocus = button.onpointerenter = () => tell(words);
    button.onkeydown = (event) => {
      if (event.key.toLowerCase() !== "z") return;
      select(item);
      fit();
    };
    button.ondblclick = fit;
    button.style.background = item.tint ?? "";
  }
}

const pixelOf = (event) => [event.clientX - map.getBoundingClientRect().x, event.clientY - map.getBoundingClientRect().y];

map.onpointerdown = (event) => {
  if (event.button) return;
  drag = { start: pixelOf(event), view, boxing: event.shiftKey, moved: false };
  map.setPointerCapture(event.pointerId);
  map.classList.remove("keyed");
};
map.onpointermove = (event) => {
  const pixel = pixelOf(event);
  if (!drag) return inspect(pixel);
  if (!(drag.moved ||= gap(pixel, drag.start) > 4)) return;
  if (!drag.boxing) return shift(drag.view, both((k) => (drag.start[k] - pixel[k]) / (frame[1][k] - frame[0][k])));
  byId("overlay").replaceChildren();
  add(byId("overlay"), "path", { d: box(drag.start, pixel), class: "rule" });
};
map.onpointerup = (event) => {
  const pixel = pixelOf(event);
  if (drag && !drag.moved) select(regionAt(pixel));
  else if (drag?.boxing) show([toPlace(drag.start), toPlace(pixel)]);
  drag = null;
  inspect(pixel);
};
map.onpointercancel = () => (drag = null);
map.onwheel = (event) => {
  event.preventDefault();
  const notches = event.deltaY / (event.deltaMode ? 3 : 100);
  zoom(1.4 ** Math.min(Math.max(notches, -3), 3), toPlace(pixelOf(event)));
  inspect(pixelOf(event));
};

const KEYS = {
  arrowleft: () => walk([-0.02, 0]),
  arrowright: () => walk([0.02, 0]),
  arrowdown: () => walk([0, -0.02]),
  arrowup: () => walk([0, 0.02]),
  "+": () => zoom(0.5),
  "=": () => zoom(0.5),
  "-": () => zoom(2),
  0: () => show(WHOLE),
  z: fit,
  s: () => setSchematic(!schematic),
  enter: () => select(regionAt(rescale(cross, WHOLE, frame))),
};
map.onkeydown = (event) => {
  const action = KEYS[event.key.toLowerCase()];
  if (!action || event.ctrlKey || event.metaKey || event.altKey) return;
  event.preventDefault();
  map.classList.add("keyed");
  action();
  inspect(rescale(cross, WHOLE, frame));
};
for (const [id, key] of Object.entries({ closer: "+", further: "-", fit: "z", whole: 0, schematic: "s" })) byId(id).onclick = KEYS[key];
addEventListener("resize", draw);
draw();
select(atlas.regions[0]);
