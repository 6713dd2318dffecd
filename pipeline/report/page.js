// Draws the charts of report.html. Users' text only ever goes through textContent.
"use strict";

const hidden = new Set();
const redraws = [];
const [HEIGHT, LEFT, RIGHT, TOP, BOTTOM, BAND] = [300, 62, 16, 10, 42, 30];
const SHAPES = {
  o: "M-4 0a4 4 0 1 0 8 0a4 4 0 1 0-8 0",
  s: "M-3.5-3.5h7v7h-7z",
  "^": "M0-5l4.5 8h-9z",
  v: "M0 5l4.5-8h-9z",
  "<": "M-5 0l8 4.5v-9z",
  ">": "M5 0l-8 4.5v-9z",
  D: "M0-5l5 5-5 5-5-5z",
  P: "M-1.5-5h3v3.5h3.5v3h-3.5v3.5h-3v-3.5h-3.5v-3h3.5z",
  x: "M-4-4l8 8m0-8l-8 8",
  "*": "M0-5.5l1.3 3.7h3.9l-3.1 2.4 1.1 3.8-3.2-2.2-3.2 2.2 1.1-3.8-3.1-2.4h3.9z",
};
const OTHER_SHAPE = "M-2.3-4h4.6l2.3 4-2.3 4h-4.6l-2.3-4z";
const ARROW = "M-5 0h10M0 0v12m-4-5l4 5 4-5";

function add(parent, tag, attributes, text) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  if (text !== undefined) node.textContent = text;
  return parent.appendChild(node);
}

function shown(value, digits = 4) {
  const size = Math.abs(value);
  const rounded = Number(value.toPrecision(digits));
  return size && (size < 1e-3 || size >= 1e6) ? rounded.toExponential() : String(rounded);
}

function evenTicks(low, high, count) {
  const power = 10 ** Math.floor(Math.log10((high - low) / count));
  const step = power * [1, 2, 5, 10].find((each) => (each * power * count) >= high - low);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, k) => (first + k) * step);
}

// A scale puts values between two pixels, and has round ticks.
function scale(values, isLog, from, to, count) {
  const forward = isLog ? Math.log10 : (value) => value;
  const known = values.filter((value) => value !== null).map(forward).filter(Number.isFinite);
  let low = known.reduce((a, b) => Math.min(a, b), known[0] ?? 0);
  let high = known.reduce((a, b) => Math.max(a, b), known[0] ?? 1);
  const margin = 0.06 * (high - low) || (isLog ? 0.3 : Math.abs(low) / 2 || 1);
  [low, high] = [low - margin, high + margin];
  let ticks = evenTicks(low, high, count);
  if (isLog && high - low < 0.8) ticks = evenTicks(10 ** low, 10 ** high, count);
  else if (isLog) {
    const factors = high - low < count / 3 ? [1, 2, 5] : high - low < count / 2 ? [1, 3] : [1];
    const step = Math.ceil((high - low) / count);
    ticks = [];
    for (let power = Math.floor(low); power < high; power += step) {
      ticks.push(...factors.map((factor) => factor * 10 ** power));
    }
    ticks = ticks.filter((tick) => Math.log10(tick) >= low && Math.log10(tick) <= high);
  }
  const share = (value) => (forward(value) - low) / (high - low);
  return { ticks, at: (value) => from + (to - from) * Math.min(Math.max(share(value), 0), 1), share };
}

function xScale(chart, points, isLog, width) {
  const [from, to] = [LEFT, width - RIGHT];
  if (chart.categories.length) {
    const at = (value) => from + ((to - from) * (value + 0.5)) / chart.categories.length;
    const most = Math.max(3, Math.floor((to - from) / chart.categories.length / 6.5));
    const short = (name) => (name.length > most ? name.slice(0, most - 1) + "…" : name);
    return { at, labels: chart.categories.map((name, k) => [at(k), short(name)]) };
  }
  const hasEnd = points.some((point) => point.x === null); // no noise has a place of its own
  const count = Math.max(4, Math.floor(width / 65));
  const own = scale(points.map((point) => point.x), isLog, from, to - 45 * hasEnd, count);
  const ticks = points.some((point) => point.x !== null) ? own.ticks : [];
  const labels = ticks.map((tick) => [own.at(tick), shown(tick)]);
  if (hasEnd) labels.push([to - 15, "∞"]);
  return { at: (value) => (value === null ? to - 15 : own.at(value)), labels };
}

function yScale(chart, points, isLog) {
  const values = points.flatMap((p) => [p.y, p.bound, chart.is_rate ? null : p.theory]);
  const hasBand = isLog && values.includes(0);
  for (const p of points) values.push(p.high, isLog ? p.bound && p.bound / 2 : p.low);
  const floor = HEIGHT - BOTTOM - BAND * hasBand;
  const own = scale(values, isLog, floor, TOP, 7);
  const zero = HEIGHT - BOTTOM - 11;
  const labels = own.ticks.map((tick) => [own.at(tick), shown(tick)]);
  if (hasBand) labels.push([zero, chart.zero_name]);
  const at = (value) => (isLog && value <= 0 ? (hasBand && !value ? zero : floor) : own.at(value));
  return { at, labels, floor, hasBand, holds: (value) => !chart.is_rate || own.share(value) >= 0 };
}

function drawFrame(svg, chart, x, y, width) {
  const [right, bottom] = [width - RIGHT, HEIGHT - BOTTOM];
  const box = (top, end, name) =>
    add(svg, "path", { d: `M${LEFT} ${top}H${right}V${end}H${LEFT}z`, class: name });
  if (y.hasBand) box(y.floor + 8, bottom, "band");
  for (const [at, label] of x.labels) {
    add(svg, "path", { d: `M${at} ${TOP}V${y.floor}`, class: "grid" });
    add(svg, "text", { x: at, y: bottom + 16, "text-anchor": "middle", class: "x-tick" }, label);
  }
  for (const [at, label] of y.labels) {
    add(svg, "path", { d: `M${LEFT} ${at}H${right}`, class: "grid" });
    add(svg, "text", { x: LEFT - 6, y: at + 4, "text-anchor": "end", class: "y-tick" }, label);
  }
  box(TOP, y.floor, "frame");
  add(svg, "text", { x: (LEFT + right) / 2, y: HEIGHT - 6, "text-anchor": "middle" }, chart.x_label);
  const transform = `translate(12 ${(TOP + bottom) / 2}) rotate(-90)`;
  add(svg, "text", { transform, "text-anchor": "middle" }, chart.y_label);
}

function valuesOf(chart, series, point) {
  const number = (value) => (value === 0 ? chart.zero_name : shown(value));
  const x = chart.categories[point.x] ?? (point.x === null ? "∞" : shown(point.x, 6));
  const parts = [point.bound === null ? number(point.y) : `no error, so below ${shown(point.bound, 2)}`];
  if (point.high > point.low) parts.push(`95% interval ${shown(point.low)} to ${shown(point.high)}`);
  if (point.theory !== null) parts.push(`theory ${number(point.theory)}`);
  return `${series.name}; ${chart.x_label}: ${x}; ${chart.y_label}: ${parts.join(", ")}; ${point.counts}`;
}

// Returns how far sideways each point must move so that none hides another.
function shiftsOf(chart, points, y) {
  const [shifts, columns] = [new Map(), new Map()];
  const top = (point) => y.at(point.y ?? point.bound);
  for (const point of points.filter((each) => (each.y ?? each.bound) !== null)) {
    columns.set(point.x, [...(columns.get(point.x) ?? []), point]);
  }
  const step = Math.min(8, 80 / columns.size);
  for (const column of columns.values()) {
    const heaps = [];
    [...column].sort((a, b) => top(a) - top(b)).forEach((point, k, sorted) => {
      if (!k || (!chart.categories.length && top(point) - top(sorted[k - 1]) > 5)) heaps.push([]);
      heaps.at(-1).push(point);
    });
    for (const heap of heaps) {
      const inOrder = column.filter((point) => heap.includes(point));
      inOrder.forEach((point, k) => shifts.set(point, step * (k - (heap.length - 1) / 2)));
    }
  }
  return shifts;
}

// Draws one solver, and returns where its points lie.
function drawSeries(svg, chart, series, x, y, shifts) {
  const group = add(svg, "g", { class: "series", stroke: series.colour, fill: "none" });
  const line = (field, attributes) => {
    const known = series.points.filter((p) => p[field] !== null && y.holds(p[field]));
    const isJoined = !chart.categories.length && known.length > 1;
    const steps = known.map((p, k) => {
      const [left, top] = [x.at(p.x) + (isJoined ? 0 : (shifts.get(p) ?? 0)), y.at(p[field])];
      if (isJoined && p.x !== null) return `${k ? "L" : "M"}${left} ${top}`;
      return field === "theory" ? `M${left - 8} ${top}h16` : "";
    });
    add(group, "path", { d: steps.join(""), ...attributes });
  };
  line("theory", { "stroke-width": 1.4 });
  if (chart.is_rate || series.points.some((p) => p.theory === null)) {
    line("y", { "stroke-width": 1.4, "stroke-dasharray": "1.5 3" });
  }
  const size = series.points.length > 30 ? 0.55 : 1;
  return series.points.filter((p) => (p.y ?? p.bound) !== null).map((point) => {
    const [left, top] = [x.at(point.x) + shifts.get(point), y.at(point.y ?? point.bound)];
    if (point.high > point.low) add(group, "path", { d: `M${left} ${y.at(point.low)}V${y.at(point.high)}` });
    const isBound = point.bound !== null;
    const text = valuesOf(chart, series, point);
    const marker = add(group, "path", {
      class: "point",
      d: isBound ? ARROW : (SHAPES[series.marker] ?? OTHER_SHAPE),
      fill: isBound ? "none" : point.is_partial ? "white" : series.colour,
      transform: `translate(${left} ${top}) scale(${size})`,
    });
    add(marker, "title", {}, text);
    return { left, top, text };
  });
}

function setUp(figure) {
  const chart = JSON.parse(figure.querySelector("script").textContent);
  const [svg, readout] = [figure.querySelector(".plot"), figure.querySelector("output")];
  const [logX, logY] = ["x", "y"].map((axis) => figure.querySelector(`[name=log-${axis}]`));
  const isOn = (box) => box !== null && box.checked;
  let [placed, chosen, ring] = [[], -1, null];

  function draw() {
    const width = figure.clientWidth || 440;
    const visible = chart.series.filter((series) => !hidden.has(series.label));
    const points = visible.flatMap((series) => series.points);
    const [x, y] = [xScale(chart, points, isOn(logX), width), yScale(chart, points, isOn(logY))];
    svg.replaceChildren();
    svg.setAttribute("viewBox", `0 0 ${width} ${HEIGHT}`);
    drawFrame(svg, chart, x, y, width);
    const shifts = shiftsOf(chart, points, y);
    placed = visible.flatMap((series) => drawSeries(svg, chart, series, x, y, shifts));
    ring = add(svg, "circle", { r: 0, class: "ring" });
    [chosen, readout.textContent] = [-1, "Point at a marker, or tap it, to read its values."];
  }

  function choose(number) {
    if (!placed[number]) return;
    const { left, top, text } = placed[(chosen = number)];
    for (const [name, value] of Object.entries({ cx: left, cy: top, r: 9 })) ring.setAttribute(name, value);
    readout.textContent = text;
  }

  function point(event) {
    const at = new DOMPoint(event.clientX, event.clientY).matrixTransform(svg.getScreenCTM().inverse());
    const distances = placed.map(({ left, top }) => Math.hypot(left - at.x, top - at.y));
    const nearest = distances.reduce((a, b) => Math.min(a, b), 40);
    choose(distances.indexOf(nearest));
  }

  svg.addEventListener("pointermove", point);
  svg.addEventListener("pointerdown", point);
  svg.addEventListener("keydown", (event) => {
    const step = { ArrowRight: 1, ArrowLeft: -1 }[event.key];
    if (step) choose(chosen + step);
  });
  for (const box of [logX, logY]) box?.addEventListener("change", draw);
  figure.classList.add("live");
  redraws.push(draw);
}

function refresh() {
  for (const node of document.querySelectorAll("[data-solver]")) {
    const isHidden = hidden.has(node.dataset.solver);
    if (node.type === "checkbox") node.checked = !isHidden;
    else node.hidden = isHidden;
  }
  for (const draw of redraws) draw();
}

document.body.classList.add("scripted");
document.querySelectorAll("figure.chart").forEach(setUp);
for (const swatch of document.querySelectorAll(".swatch")) {
  add(swatch, "path", { d: SHAPES[swatch.dataset.marker] ?? OTHER_SHAPE });
}
for (const box of document.querySelectorAll("input[data-solver]")) {
  box.addEventListener("change", () => {
    hidden[box.checked ? "delete" : "add"](box.dataset.solver);
    refresh();
  });
}
window.addEventListener("resize", refresh);
refresh();
