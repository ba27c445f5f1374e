// The overview, the ranking, the priorities, the crews, the training seeds and the provenance.
const STRIP = { width: 260, height: 29 };

function table(head, rows) {
  const cells = (tag, values) => html("tr", {}, ...values.map((value) => html(tag, {}, value)));
  const [titles, body] = [cells("th", head), html("tbody", {}, ...rows.map((row) => cells("td", row)))];
  for (const title of rows.length > 1 ? titles.cells : []) {
    if (title.querySelector("svg")) continue;
    title.replaceChildren(html("button", { class: "sorts", type: "button" }, ...title.childNodes));
    title.onclick = () => sortBy(title, body);
  }
  return html("table", {}, html("thead", {}, titles), body);
}

// Names go by the alphabet and figures by their first number. Cells without one come last.
function sortBy(title, body) {
  const way = title.ariaSort === "ascending" ? -1 : 1;
  for (const each of title.parentNode.cells) each.ariaSort = null;
  title.ariaSort = way > 0 ? "ascending" : "descending";
  const text = (row) => row.cells[title.cellIndex].textContent;
  const figure = (row) => parseFloat(text(row).replace("reference", "0").replace("−", "-").replace(/[,<>≥]/g, ""));
  const byName = (a, b) => way * text(a).localeCompare(text(b), "en", { numeric: true });
  const byFigure = (a, b) => isNaN(figure(a)) - isNaN(figure(b)) || way * (figure(a) - figure(b)) || byName(a, b);
  body.append(...[...body.rows].sort(title.cellIndex ? byFigure : byName));
}

// Paper cannot scroll, so a table that is too wide for it is printed smaller.
function fitForPrint() {
  const PAPER_PIXELS = 660;
  for (const each of document.querySelectorAll("table")) {
    each.style.width = 0;
    each.style.setProperty("--fit", Math.min(1, PAPER_PIXELS / each.offsetWidth));
    each.style.width = "";
  }
}

const stripScale = (values) => linearScale(values, 12, STRIP.width - 12, { margin: 0.03, ticks: 5 });

function stripAxis(scale, title) {
  const ticks = scale.ticks.map((tick) => words(scale(tick), 27, "middle", brief(tick)));
  return filled(picture(STRIP.width, 36, title), {}, [words(STRIP.width / 2, 9, "middle", title), ...ticks]);
}

function strip(scale, label, marks) {
  const rules = scale.ticks.map((tick) =>
    line(scale(tick), 0, scale(tick), STRIP.height, { stroke: tick === 0 ? "#5d6675" : GRID_COLOUR }));
  return filled(picture(STRIP.width, STRIP.height, label), {}, [...rules, ...marks]);
}

const stripDot = (x, more) => svg("circle", { cx: x, cy: STRIP.height / 2, r: 4, fill: "currentColor", ...more });
const measureOf = (shown) => (shown.service ? "Weighted" : "Mean");
const isWhole = (policy, shown) => policy.chains === shown.chains.length;

function overviewTable(cases, open) {
  const names = [...new Set(cases.flatMap((each) => each.policies.map((policy) => policy.name)))];
  const rows = cases.map((each, index) => {
    const link = html("button", { class: "link", type: "button" }, each.name);
    link.onclick = () => open(index);
    const means = names.map((name) => {
      const policy = each.policies.find((policy) => policy.name === name);
      if (!policy) return "";
      if (!isWhole(policy, each)) return "incomplete";
      return html(policy === each.policies[0] ? "b" : "span", {}, number(policy.score_s, 1));
    });
    return [link, ...means];
  });
  return table(["Case", ...names], rows);
}

// A row for each policy: its `seconds`, its difference from the reference, and further `columns`.
function comparison({ shown, reference, role }, title, seconds, columns) {
  const gapOf = (policy) => (reference === undefined ? [null, null, null, null] : policy.gaps[reference]);
  const scale = stripScale([0, ...shown.policies.flatMap((policy) => gapOf(policy).slice(0, 3))]);
  const rows = shown.policies.map((policy) => {
    const [gap, low, high, p] = gapOf(policy);
    const marks = svg("g", { class: role(policy) });
    if (low !== null) marks.append(line(scale(low), STRIP.height / 2, scale(high), STRIP.height / 2, { "stroke-width": 2.5 }));
    if (gap !== null) marks.append(stripDot(scale(gap)));
    const interval = low === null ? "" : ` (${signed(low)}, ${signed(high)})`;
    const partial = !shown.chains || isWhole(policy, shown) ? "" : ` (${policy.chains} of ${shown.chains.length} chains)`;
    const difference = policy.name === reference ? "reference" : signed(gap) + interval;
    return [
      html("span", { class: role(policy) }, policy.name + partial),
      html("b", {}, number(policy[seconds], 1)),
      strip(scale, difference, [marks]),
      difference,
      p === null ? "" : p < 0.001 ? "<0.001" : number(p, 3),
      ...columns.map(([, figure]) => figure(policy)),
    ];
  });
  const axis = stripAxis(scale, "← quicker · seconds · slower →");
  return table(["Policy", `${title},\u00a0s`, axis, "Difference, s (95%\u00a0interval)", "p", ...columns.map(([name]) => name)], rows);
}

const P90 = ["90th pct., s", (policy) => number(policy.p90_response_s)];
const ON_TARGET = ["On target", (policy) => percent(policy.on_target_share)];
const OVERTIME = ["Overtime, min/day", (policy) => number(policy.overtime_s_per_day && policy.overtime_s_per_day / 60)];
const MOVED = ["Moved, km/day", (policy) => number(policy.relocation_km_per_day)];

function rankingTable(view) {
  const mean = ["Mean, s", (policy) => number(policy.mean_response_s, 1)];
  const late = ["Late", (policy) => percent(policy.late_share)];
  const time = ["CPU ms/ decision", (policy) => number(policy.decision_cpu_ms, 2)];
  const hasLimit = view.shown.policies.some((policy) => policy.late_decision_share !== null);
  const overLimit = hasLimit ? [["Late decisions", (policy) => percent(policy.late_decision_share)]] : [];
  return comparison(view, measureOf(view.shown), "score_s", [...(view.shown.service ? [OVERTIME, mean, ON_TARGET] : [P90, late]), MOVED, time, ...overLimit]);
}

function priorityTable(view, rank) {
  const { name, weight, late_s, cell_calls } = view.shown;
  const facts = `${counted(sum(cell_calls), "call")}, weight ${brief(weight)}, target ${brief(late_s / 60)} minutes`;
  return [
    html("h3", {}, html("i", { class: "swatch", style: `color: ${priorityColour(rank)}` }), html("span", {}, name), html("span", { class: "note" }, facts)),
    html("div", { class: "scrolls" }, comparison(view, "Mean", "mean_response_s", [P90, ON_TARGET])),
  ];
}

function crewsTable({ shown, role }) {
  const rows = shown.policies.map((policy) => [
    html("span", { class: role(policy) }, policy.name),
    percent(policy.utilisation),
    number(policy.diversions_per_day, 1),
    number(policy.missed_breaks_per_day, 1),
    number(policy.refused_per_day, 1),
    number(policy.relocation_km_per_day),
  ]);
  return table(["Policy", "Utilisation", "Diversions a day", "Missed breaks a day", "Refused orders a day", MOVED[0]], rows);
}

const objectivesOf = (shown) => [
  ["Late, weighted", "weighted_late_share", percent],
  ["Cardiac survival", "survival", (share) => `${number(100 * share, 2)}%`],
  ["Own reward", "own_reward", brief],
].filter(([, name]) => shown.policies.some((policy) => policy[name] !== null));

function objectivesTable({ shown, role }) {
  const columns = objectivesOf(shown);
  const rows = shown.policies.map((policy) => [
    html("span", { class: role(policy) }, policy.name),
    ...columns.map(([, name, text]) => (policy[name] === null ? "–" : text(policy[name]))),
  ]);
  return table(["Policy", ...columns.map(([title]) => title)], rows);
}

function seedsTable({ shown }) {
  const scale = stripScale(shown.seeds.flatMap((group) => [group.best_s, group.worst_s]));
  const rows = shown.seeds.map((group) => {
    const runs = shown.policies.filter((policy) => policy.group === group.group && isWhole(policy, shown));
    const dots = runs.map((run) => filled(stripDot(scale(run.score_s)), { opacity: 0.55 }, [tip(run.name)]));
    const mean = line(scale(group.score_s), 4, scale(group.score_s), STRIP.height - 4, { "stroke-width": 2 });
    const figures = [group.score_s, group.sd_s, group.best_s, group.worst_s].map((value) => number(value, 1));
    return [group.group, number(group.runs), strip(scale, "Each run's mean", [...dots, mean]), ...figures];
  });
  return table(["Agent", "Runs", stripAxis(scale, `${measureOf(shown)} response, s`), "Mean, s", "SD, s", "Best, s", "Worst, s"], rows);
}

function provenance({ shown, city }, versions) {
  const listed = (values) => Object.entries(values).map(([key, value]) => `${key}=${JSON.stringify(value)}`).join(", ");
  const rows = shown.policies.map((policy) => [policy.name, number(policy.regions), listed(policy.settings), policy.weights.join(" ")]);
  return [
    html("p", {}, `Scenario ${city.name}, hash ${shown.scenario_hash}. ${Object.entries(versions).map((pair) => pair.join(" ")).join(", ")}.`),
    html("p", { class: "note" }, `The environment of ${shown.policies[0].name}: ${listed(shown.env)}. run.json has every policy's.`),
    table(["Policy", "Regions", "Settings", "Hash of weights"], rows),
  ];
}
