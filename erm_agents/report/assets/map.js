// Each cell's mean response under one policy, less that under another.
const [QUICKER, EVEN, SLOWER] = [[1, 102, 94], [222, 222, 216], [176, 24, 88]];
const NOTICEABLE_S = 10;

function changeColour(share) {
  const [end, depth] = [share < 0 ? QUICKER : SLOWER, Math.min(Math.abs(share), 1)];
  return `rgb(${EVEN.map((part, index) => Math.round(part + depth * (end[index] - part)))})`;
}

function gainMap({ shown, city, first, second }) {
  if (first.name === second.name) return [html("p", {}, "Choose two different policies above."), ""];
  if (!first.cell_s || !second.cell_s) return [html("p", {}, "These two did not meet the same calls, so cells cannot be compared."), ""];
  const calls = shown.cell_calls;
  const change = calls.map((_, cell) => first.cell_s[cell] - second.cell_s[cell]);
  const shareOfCalls = (test) => sum(calls.filter((_, cell) => test(change[cell]))) / (sum(calls) || 1);
  // The scale holds nine calls in ten, so that a few quiet cells do not wash out the rest.
  const limit = [10, 20, 30, 60, 90, 120, 180, 300].find((s) => shareOfCalls((c) => Math.abs(c) <= s) >= 0.9) ?? 600;
  const frame = cityFrame(city, 520, 520);
  const busy = calls.filter(Boolean).sort((a, b) => a - b).at(Math.floor(0.85 * calls.filter(Boolean).length));
  const square = (cell, side, more, ...children) => {
    const [x, y] = frame.centre(cell);
    return svg("rect", { x: x - side / 2, y: y - side / 2, width: side, height: side, ...more }, ...children);
  };
  const map = picture(frame.width, frame.height + 18, "Change in mean response by cell");
  map.append(...calls.map((_, cell) => square(cell, frame.size + 0.5, { fill: "#f5f5f2" })));
  calls.forEach((count, cell) => {
    if (!count) return;
    const [longitude, latitude] = city.lonlat[cell];
    const detail = `${signed(change[cell], 0)} s over ${counted(count, "call")}, near ${latitude}, ${longitude}`;
    const side = frame.size * Math.max(0.25, 0.96 * Math.sqrt(Math.min(count / busy, 1)));
    map.append(square(cell, side, { fill: changeColour(change[cell] / limit), class: "cell" }, tip(detail)));
  });
  map.append(basemap(city, frame));
  const km = linearScale([0, (130 / frame.size) * city.cell_km], 0, 1, { margin: 0, ticks: 3 }).ticks[1];
  const [start, end, height] = [8, 8 + (km / city.cell_km) * frame.size, frame.height + 8];
  map.append(svg("g", { class: "axis" }, line(start, height, end, height, { "stroke-width": 2 }), words(end + 6, height, "start", `${brief(km)} km; north is up`)));
  const text = html("div", {},
    html("p", {}, "Each square, or cell, shows the mean response under ", html("span", { class: "first" }, first.name), ", less that under ", html("span", { class: "second" }, second.name), ", on the same calls."),
    changeKey(limit),
    html("p", {}, html("b", {}, percent(shareOfCalls((c) => c < -NOTICEABLE_S))), ` of calls come from cells that gain over ${NOTICEABLE_S} s, and `,
      html("b", {}, percent(shareOfCalls((c) => c > NOTICEABLE_S))), " from cells that lose as much."),
    html("p", { class: "note" }, `A square grows with its calls, and fills its cell at ${counted(busy ?? 0, "call")}. Small squares rest on few calls, so much of their colour is chance. Rings are stations. Point at a square for its figures.`));
  return [map, text];
}

function basemap(city, frame) {
  const pixels = (point) => frame.at(...point).map((value) => value.toFixed(1));
  const path = (lines, more) =>
    svg("path", { d: lines.map((points) => `M${points.map(pixels).join(" ")}`).join(""), fill: "none", stroke: "#5d6675", "pointer-events": "none", ...more });
  const halo = { class: "station-name", "font-size": 11, stroke: "white", "stroke-width": 2.5, "stroke-linejoin": "round", "paint-order": "stroke", "pointer-events": "none" };
  const ring = ([cx, cy], name) => svg("circle", { cx, cy, r: 2.6, fill: "white", stroke: "#1d2433" }, tip(name));
  return svg("svg", { width: frame.width, height: frame.height },
    path(city.roads, { class: "roads", "stroke-width": 0.6, "stroke-opacity": 0.55 }),
    path(city.outline, { class: "outline", "stroke-width": 0.9, "stroke-linecap": "round" }),
    ...city.stations.map((station) => ring(pixels(station.at), station.name)),
    ...city.stations.map((station) => words(...pixels(station.label_at), "middle", station.label, halo)));
}

function changeKey(limit) {
  const key = picture(400, 56, "Colour key");
  for (let step = -10; step <= 10; step++) {
    key.append(svg("rect", { x: 191 + 18 * step, y: 20, width: 18.5, height: 12, fill: changeColour(step / 10) }));
  }
  for (const share of [-1, -0.5, 0, 0.5, 1]) key.append(words(200 + 178 * share, 44, "middle", `${signed(share * limit, 0)} s`));
  key.append(words(11, 9, "start", "quicker"), words(389, 9, "end", "slower"));
  return key;
}
