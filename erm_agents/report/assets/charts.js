// The distribution, the late share and the two trade-offs. The chosen pair is in colour.
const chosenLast = ({ shown, role }) =>
  [...shown.policies].sort((a, b) => (role(a) !== "other") - (role(b) !== "other"));

function distributionChart(view) {
  const { shown, role, first, second } = view;
  const minutes = shown.curve_s.map((seconds) => seconds / 60);
  const x = linearScale(minutes, PLOT.left, PLOT.right, { margin: 0, ticks: 9 });
  const y = linearScale([0, 100], PLOT.bottom, PLOT.top, { margin: 0 });
  const plot = plotWithAxes(x, y, "Minutes from the call", "Calls reached, %");
  const late = x(shown.late_s / 60);
  if (!shown.service) {  // where each priority has its own target, no one line parts late from not
    plot.append(svg("g", { class: "axis" }, line(late, PLOT.top, late, PLOT.bottom, { "stroke-dasharray": "4 4" }), words(late + 5, y(50), "start", "late")));
  }
  for (const policy of chosenLast(view)) {
    const points = minutes.map((minute, index) => `${x(minute)},${y(100 * policy.within[index])}`).join(" ");
    const pen = role(policy) === "other" ? { "stroke-width": 1, opacity: 0.6 } : { "stroke-width": 2.4 };
    plot.append(svg("polyline", { points, class: role(policy), fill: "none", stroke: "currentColor", ...pen }, tip(policy.name)));
  }
  const key = [...new Set([first, second])].map((policy) => [role(policy), shortened(policy.name)]);
  if (shown.policies.length > key.length) key.push(["other", "the others"]);
  key.forEach(([kind, name], index) => {
    const height = PLOT.bottom - 16 * (key.length - index);
    plot.append(svg("g", { class: kind }, line(PLOT.right - 24, height, PLOT.right - 6, height, { "stroke-width": 2.4 }), words(PLOT.right - 30, height, "end", name)));
  });
  return plot;
}

function lateChart({ shown, role }) {
  const policies = [...shown.policies].sort((a, b) => a.late_share - b.late_share);
  const pitch = Math.max(18, Math.min(36, PLOT.height / policies.length));
  const left = 14 + 7.2 * Math.max(...policies.map((policy) => shortened(policy.name).length));
  const most = Math.max(...policies.map((policy) => policy.late_share)) || 1;
  const bars = policies.map((policy, index) => {
    const [middle, width] = [(index + 0.5) * pitch, ((PLOT.right - left - 40) * policy.late_share) / most];
    return svg("g", { class: role(policy) },
      tip(policy.name),
      words(left - 8, middle, "end", shortened(policy.name)),
      svg("rect", { x: left, y: middle - 0.33 * pitch, width: Math.max(width, 1), height: 0.66 * pitch, fill: "currentColor" }),
      words(left + width + 6, middle, "start", percent(policy.late_share)));
  });
  return filled(picture(PLOT.width, pitch * policies.length, "Share of calls that were late"), {}, bars);
}

function tradeOffChart(view, figure, title, isLogarithmic) {
  const isDrawable = (policy) => policy.score_s !== null && policy[figure] !== null && (!isLogarithmic || policy[figure] > 0);
  const policies = chosenLast(view).filter(isDrawable).reverse();
  if (!policies.length) return html("p", {}, "The episodes were too short to measure this.");
  const x = (isLogarithmic ? logScale : linearScale)(policies.map((policy) => policy[figure]), PLOT.left, PLOT.right);
  const y = linearScale(policies.map((policy) => policy.score_s), PLOT.bottom, PLOT.top, { margin: 0.1, ticks: 8 });
  const plot = plotWithAxes(x, y, title, `${measureOf(view.shown)} response, s`);
  const spots = policies.map((policy) => [x(policy[figure]), y(policy.score_s)]);
  const taken = spots.map(([across, down]) => [across - 5, down - 5, across + 5, down + 5]);
  const marks = policies.map((policy, index) => {
    const [cx, cy] = spots[index];
    const detail = `${policy.name}: ${number(policy.score_s, 1)} s at ${brief(Number(policy[figure].toPrecision(3)))}`;
    const dot = svg("circle", { cx, cy, r: 5, fill: "currentColor", stroke: "white" });
    return svg("g", { class: view.role(policy) }, tip(detail), ...placedLabel(shortened(policy.name), cx, cy, taken), dot);
  });
  plot.append(...marks.reverse());
  return plot;
}

const overlap = (a, b) => a[0] < b[2] && b[0] < a[2] && a[1] < b[3] && b[1] < a[3];

// Puts a label in the nearest free spot, with a leader if that is not beside the point.
function placedLabel(text, x, y, taken) {
  const width = 7 * text.length;
  for (const rise of [0, -7, 7, -13, 13, -20, 20, -26, 26, -39, 39, -52, 52, -65, 65]) {
    for (const side of [1, -1]) {
      const near = x + side * (rise ? 16 : 8);
      const box = [Math.min(near, near + side * width), y + rise - 6, Math.max(near, near + side * width), y + rise + 6];
      const isInside = box[0] > PLOT.left && box[2] < PLOT.width && box[1] > 0 && box[3] < PLOT.bottom;
      const leader = [(x + near) / 2, y + rise / 2, (x + near) / 2, y + rise / 2];
      const isBlocked = (b) => overlap(b, box) || (rise !== 0 && overlap(b, leader));
      if (!isInside || taken.some(isBlocked)) continue;
      taken.push(box);
      const label = words(near, y + rise, side > 0 ? "start" : "end", text);
      return rise ? [line(x, y, near - 2 * side, y + rise, { "stroke-width": 0.7 }), label] : [label];
    }
  }
  return [];  // too crowded; pointing at the dot still names it
}
