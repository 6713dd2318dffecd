// Draws the charts of report.html. Users' text only ever goes through textContent.
"use strict";

const hidden = new Set();
const redraws = [];
const [HEIGHT, LEFT, RIGHT, TOP, BOTTOM, BAND] = [300, 62, 16, 10, 42, 30];
// Widths of markers, in pixels: the smallest, the step between nested ones, and the largest.
const [SIZE, SIZE_STEP, MAX_SIZE] = [7, 4.5, 24];
const SAME_PLACE = 2; // pixels within which a pointer cannot choose, so that all markers are read out
const BOUND = "M-.7 0h1.4M0 0v1.7m-.55-.7l.55 .7 .55-.7"; // of size 1, as the markers are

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
  return { ticks, at: (value) => from + (to - from) * share(value), share, low, high };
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
  for (const p of points) {
    values.push(p.high, isLog && p.bound ? p.bound / 2 : null);
    if (!isLog || chart.max_reach * p.low > p.y) values.push(p.low);
    if (p.theory > (p.y ?? p.bound ?? Infinity)) values.push(p.theory); // a rate's may leave below
  }
  const floor = HEIGHT - BOTTOM - BAND * hasBand;
  const own = scale(values, isLog, floor, TOP, 7);
  const zero = HEIGHT - BOTTOM - 11;
  const db = chart.db_per_decade;
  const labels = db
    ? evenTicks(db * own.low, db * own.high, 7).map((tick) => [own.at(10 ** (tick / db)), shown(tick)])
    : own.ticks.map((tick) => [own.at(tick), shown(tick)]);
  if (hasBand) labels.push([zero, chart.zero_name]);
  const isInBand = (value) => hasBand && value === 0;
  const holds = (value) => isInBand(value) || (own.share(value) >= 0 && own.share(value) <= 1);
  const at = (value) => (isInBand(value) ? zero : holds(value) ? own.at(value) : floor);
  return { at, labels, floor, hasBand, holds };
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
  const db = chart.db_per_decade;
  const level = (value) => (!db ? shown(value) : value > 0 ? shown(db * Math.log10(value)) : "-∞");
  const number = (value) => (value === 0 ? chart.zero_name : level(value));
  const x = chart.categories[point.x] ?? (point.x === null ? "∞" : shown(point.x, 6));
  const parts = [point.bound === null ? number(point.y) : `no error, so below ${shown(point.bound, 2)}`];
  if (point.high > point.low) parts.push(`95% interval ${level(point.low)} to ${level(point.high)}`);
  if (point.theory !== null) parts.push(`theory ${number(point.theory)}`);
  return `${series.name}; ${chart.x_label}: ${x}; ${chart.y_label}: ${parts.join(", ")}; ${point.counts}`;
}

// Returns where a series' markers stand: each at its own value.
function placesOf(series, x, y) {
  const known = series.points.filter((point) => (point.y ?? point.bound) !== null);
  return known.map((point) => ({ point, left: x.at(point.x), top: y.at(point.y ?? point.bound) }));
}

// Returns a marker size for each series, such that two that overlap differ in size.
function nestedSizes(series, places) {
  const levels = [];
  const overlap = (a, b) => a.some((p) => b.some((q) => Math.hypot(p.left - q.left, p.top - q.top) < SIZE));
  for (const k of [...series.keys()].sort((a, b) => series[a].rank - series[b].rank)) {
    const near = levels.filter((_, other) => overlap(places[k], places[other]));
    levels[k] = places.findIndex((_, level) => !near.includes(level));
  }
  const step = Math.min(SIZE_STEP, (MAX_SIZE - SIZE) / Math.max(...levels, 1));
  const factor = places.some((each) => each.length > 30) ? 0.55 : 1;
  return levels.map((level) => factor * (SIZE + step * level));
}

// Draws one solver, and returns where its points lie and what they read.
function drawSeries(svg, chart, series, x, y, places, size) {
  const group = add(svg, "g", { class: "series", stroke: series.colour, fill: "none" });
  const line = (field, attributes) => {
    const known = series.points.filter((p) => p[field] !== null && y.holds(p[field]));
    const isJoined = !chart.categories.length && known.length > 1;
    const steps = known.map((p, k) => {
      const [left, top] = [x.at(p.x), y.at(p[field])];
      if (isJoined && p.x !== null) return `${k ? "L" : "M"}${left} ${top}`;
      return field === "theory" ? `M${left - 8} ${top}h16` : "";
    });
    add(group, "path", { d: steps.join(""), ...attributes });
  };
  line("theory", { "stroke-width": 1.4 });
  if (chart.is_rate || series.points.some((p) => p.theory === null)) {
    line("y", { "stroke-width": 1.4, "stroke-dasharray": "1.5 3" });
  }
  return places.map(({ point, left, top }) => {
    if (point.high > point.low) {
      add(group, "path", { class: "bar", d: `M${left} ${y.at(point.low)}V${y.at(point.high)}` });
      if (!y.holds(point.low)) add(group, "path", { class: "open", d: `M${left - 4} ${y.floor - 7}l4 7 4-7` });
    }
    const isBound = point.bound !== null;
    const text = valuesOf(chart, series, point);
    const marker = add(group, "path", {
      class: "point",
      d: isBound ? BOUND : series.marker,
      fill: point.is_partial && !isBound ? series.colour : "none",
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
    const x = xScale(chart, points, isOn(logX), width);
    const y = yScale(chart, points, isOn(logY) || chart.db_per_decade > 0);
    svg.replaceChildren();
    svg.setAttribute("viewBox", `0 0 ${width} ${HEIGHT}`);
    drawFrame(svg, chart, x, y, width);
    const places = visible.map((series) => placesOf(series, x, y));
    const sizes = nestedSizes(visible, places);
    placed = visible.flatMap((series, k) => drawSeries(svg, chart, series, x, y, places[k], sizes[k]));
    ring = add(svg, "circle", { r: 0, class: "ring" });
    [chosen, readout.textContent] = [-1, "Point at a marker, or tap it, to read its values."];
  }

  function choose(number) {
    if (!placed[number]) return;
    const { left, top } = placed[(chosen = number)];
    for (const [name, value] of Object.entries({ cx: left, cy: top, r: 9 })) ring.setAttribute(name, value);
    const beneath = placed.filter((each) => Math.hypot(each.left - left, each.top - top) < SAME_PLACE);
    readout.textContent = [...new Set([placed[number], ...beneath])].map((each) => each.text).join("\n");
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
for (const box of document.querySelectorAll("input[data-solver]")) {
  box.addEventListener("change", () => {
    hidden[box.checked ? "delete" : "add"](box.dataset.solver);
    refresh();
  });
}
window.addEventListener("resize", refresh);
refresh();
