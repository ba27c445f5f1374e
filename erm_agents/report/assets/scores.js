// A benchmark's ranking, its performance profile and each city's score.
const METHOD_COLOURS = ["#1763b8", "#c75a08", "#0b7a5c", "#c2479f", "#8a5a2b", "#5f7a00", "#56657f"];

function profileChart({ thresholds, methods }) {
  const x = linearScale(thresholds, PLOT.left, PLOT.right, { margin: 0, ticks: 7 });
  const y = linearScale([0, 100], PLOT.bottom, PLOT.top, { margin: 0.02 });
  const plot = plotWithAxes(x, y, "Score", "Cities and runs with at least this score, %");
  methods.forEach(({ name, shares }, rank) => {
    const corners = thresholds.flatMap((at, index) => [shares[index], shares[index + 1] ?? shares[index]].map((share) => `${x(at)},${y(100 * share)}`));
    const pen = { "stroke-width": 2, "stroke-dasharray": rank < METHOD_COLOURS.length ? "none" : "5 3" };
    const height = PLOT.top + 14 + 16 * rank;
    plot.append(svg("g", { style: `color: ${METHOD_COLOURS[rank % METHOD_COLOURS.length]}` },
      tip(name),
      svg("polyline", { points: corners.join(" "), fill: "none", stroke: "currentColor", ...pen }),
      line(PLOT.right - 24, height, PLOT.right - 6, height, pen),
      words(PLOT.right - 30, height, "end", shortened(name, 18))));
  });
  return plot;
}

function scoreSection(benchmark) {
  const tableOf = ([head, ...rows]) => html("div", { class: "scrolls" }, table(head, rows));
  return html("section", {},
    html("h2", {}, `Scores: ${benchmark.name}`),
    html("p", { class: "note" }, benchmark.note),
    tableOf(benchmark.ranking),
    html("h3", {}, "Performance profile"),
    html("p", { class: "note" }, benchmark.profile_note),
    html("div", { class: "pair" }, html("div", { class: "profile" }, profileChart(benchmark))),
    html("h3", {}, "By city"),
    html("p", { class: "note" }, "The first two figures are the weighted responses that score 0 and 1. The others are each method's score, as a mean over its runs."),
    tableOf(benchmark.cities));
}
