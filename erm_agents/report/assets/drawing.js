// Elements, scales and axes. Strings always become text nodes, never markup.
const byId = (id) => document.getElementById(id);
const GRID_COLOUR = "#e2e4e9";
const PRIORITY_COLOURS = ["#d7263d", "#1d2433", "#8a5a2b", "#c2479f", "#5f7a00", "#56657f"];
const priorityColour = (rank) => PRIORITY_COLOURS[Math.min(rank, PRIORITY_COLOURS.length - 1)];

function filled(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}
const html = (tag, attributes, ...children) => filled(document.createElement(tag), attributes, children);
const svg = (tag, attributes, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
const picture = (width, height, label) =>
  svg("svg", { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": label });
const line = (x1, y1, x2, y2, more) => svg("line", { x1, y1, x2, y2, stroke: "currentColor", ...more });
const words = (x, y, anchor, text, more) =>
  svg("text", { x, y, "text-anchor": anchor, "dominant-baseline": "middle", ...more }, text);
const tip = (text) => svg("title", {}, text);

const number = (value, digits = 0) =>
  value === null ? "–" : value.toLocaleString("en", { minimumFractionDigits: digits, maximumFractionDigits: digits });
const signed = (value, digits = 1) =>
  value === null ? "–" : (value < 0 ? "−" : value > 0 ? "+" : "") + number(Math.abs(value), digits);
const percent = (share) => (share === null ? "–" : `${number(100 * share, 1)}%`);
const brief = (value) => value.toLocaleString("en", { maximumSignificantDigits: 6 }).replace("-", "−");
const counted = (count, noun) => `${number(count)} ${noun}${count === 1 ? "" : "s"}`;
const shortened = (name, most = 24) =>
  name.length > most ? `${name.slice(0, most / 2 - 1)}…${name.slice(-most / 2)}` : name;
const sum = (values) => values.reduce((total, value) => total + value, 0);

// A scale maps values to pixels, and carries its round `ticks`.
function linearScale(values, from, to, { margin = 0.06, ticks = 6 } = {}) {
  const known = values.filter((value) => value !== null);
  let [low, high] = known.length ? [Math.min(...known), Math.max(...known)] : [0, 1];
  const slack = high > low ? margin * (high - low) : 1;
  [low, high] = [low - slack, high + slack];
  const power = 10 ** Math.floor(Math.log10((high - low) / ticks));
  const step = power * [1, 2, 5, 10].find((times) => (high - low) / (times * power) <= ticks);
  const scale = (value) => from + ((value - low) / (high - low)) * (to - from);
  scale.ticks = [];
  for (let index = Math.ceil(low / step); index * step <= high; index++) scale.ticks.push(index * step + 0);
  return scale;
}

function logScale(values, from, to) {
  const low = Math.floor(Math.log10(Math.min(...values)));
  const high = Math.floor(Math.log10(Math.max(...values))) + 1;
  const scale = (value) => from + ((Math.log10(value) - low) / (high - low)) * (to - from);
  scale.ticks = Array.from({ length: high - low + 1 }, (_, index) => 10 ** (low + index));
  return scale;
}

const PLOT = { width: 520, height: 340, left: 54, right: 504, top: 10, bottom: 294 };

function plotWithAxes(x, y, xTitle, yTitle) {
  const axes = svg("g", { class: "axis" });
  for (const tick of x.ticks) {
    axes.append(line(x(tick), PLOT.top, x(tick), PLOT.bottom, { stroke: GRID_COLOUR }));
    axes.append(words(x(tick), PLOT.bottom + 13, "middle", brief(tick)));
  }
  for (const tick of y.ticks) {
    axes.append(line(PLOT.left, y(tick), PLOT.right, y(tick), { stroke: GRID_COLOUR }));
    axes.append(words(PLOT.left - 6, y(tick), "end", brief(tick)));
  }
  axes.append(words((PLOT.left + PLOT.right) / 2, PLOT.height - 10, "middle", xTitle));
  axes.append(words(-(PLOT.top + PLOT.bottom) / 2, 9, "middle", yTitle, { transform: "rotate(-90)" }));
  return filled(picture(PLOT.width, PLOT.height, `${yTitle} against ${xTitle}`), {}, [axes]);
}

// Fits a city into a width. `at` takes a position in cells from the grid's corner to pixels.
function cityFrame(city, width, mostHeight) {
  const [columns, rows] = [0, 1].map((axis) => city.grid.map((cell) => cell[axis]));
  const [west, north] = [Math.min(...columns), Math.max(...rows) + 1];
  const [across, down] = [Math.max(...columns) + 1 - west, north - Math.min(...rows)];
  const size = Math.min((width - 16) / across, (mostHeight - 16) / down);
  const at = (east, up) => [(width - across * size) / 2 + (east - west) * size, 8 + (north - up) * size];
  const centre = (cell) => at(city.grid[cell][0] + 0.5, city.grid[cell][1] + 0.5);
  return { width, height: Math.ceil(down * size + 16), size, at, centre };
}
