// Connects the choosers to the drawings.
const content = JSON.parse(byId("content").textContent);
const replay = new Replay(content.film);

function offer(id, names, chosen = 0) {
  byId(id).replaceChildren(...names.map((name) => html("option", {}, name)));
  byId(id).selectedIndex = chosen;
}

function openCase(index) {
  const { policies, references, priorities, service } = content.cases[index];
  const names = policies.map((policy) => policy.name);
  const rival = references.find((name) => name !== names[0]) ?? names[1] ?? names[0];
  byId("case").selectedIndex = index;
  offer("first", names);
  offer("second", names, names.indexOf(rival));
  offer("reference", references);
  offer("calls", ["all calls", ...priorities.map((priority) => `priority ${priority.name}`)]);
  byId("calls-label").hidden = priorities.length < 2;
  byId("service").hidden = !service;
  byId("reference-label").hidden = !references.length;
  redraw();
}

function describeCase({ shown, city }) {
  const { chains, env } = shown;
  const numbers = chains.length > 1 ? `${chains[0]}–${chains.at(-1)}` : chains[0];
  const episodes = shown.recorded ? counted(chains.length, "recorded week") : `${counted(chains.length, "chain")} (${numbers}) of ${brief(env.episode_days)} day${env.episode_days === 1 ? "" : "s"}`;
  const { every_depot_s } = shown.policies[0];
  const measure = shown.service
    ? " Policies are ranked by weighted response, a mean in which urgent calls count for more. Where several responders go to one call, each has a weight in it, and the other figures count the first arrival. A call is on target if it is reached within its priority's target."
    : ` A call is late if it is not reached within ${brief(shown.late_s / 60)} minutes.`;
  const bound = shown.service || every_depot_s === null ? "" : ` A free responder always at every depot would give ${number(every_depot_s, 1)} s.`;
  const limit = shown.policies.some((policy) => policy.late_decision_share !== null) ? " A late decision took longer than the time limit, and so moved nobody." : "";
  return `In ${city.name}, a fleet of ${number(env.responders)} meets ${counted(sum(shown.cell_calls), "call")} in ${episodes}.${measure}${bound}${limit}`;
}

function describeTest(chains) {
  if (chains === 1) return "One chain gives no interval and no test. Run ten or more.";
  const caution = chains < 6 ? ` With ${chains} chains, p cannot fall below ${brief(2 ** (1 - chains))} and the intervals are wide: run ten or more.` : "";
  return `Each difference compares two policies on the same chains, and its interval comes from ${chains < 10 ? "Student's t" : "a bootstrap"}. The p-value is the chance of so large a difference between equal policies, by a two-sided permutation test. It is not adjusted for the number of policies.${caution}`;
}

// The same view of one priority's calls. A policy whose own settings lack that priority has none.
function narrowed(view, priority) {
  const own = ({ name }) => priority.policies.find((policy) => policy.name === name) ?? { name };
  return { ...view, shown: priority, first: own(view.first), second: own(view.second) };
}

function redraw() {
  const shown = content.cases[byId("case").selectedIndex];
  const [first, second] = ["first", "second"].map((id) => shown.policies[byId(id).selectedIndex]);
  const role = (policy) => (policy.name === first.name ? "first" : policy.name === second.name ? "second" : "other");
  const reference = shown.references[byId("reference").selectedIndex];
  const view = { shown, city: content.cities[shown.city], first, second, role, reference };
  const priority = shown.priorities[byId("calls").selectedIndex - 1] ?? (shown.priorities.length === 1 ? shown.priorities[0] : undefined);
  const calls = priority ? narrowed(view, priority) : view;
  const which = priority ? `calls of priority ${priority.name}` : "calls";
  const limit = shown.service && !priority ? "their priority's target" : `${brief(calls.shown.late_s / 60)} minutes`;
  const [map, mapText] = gainMap(calls);
  const parts = {
    facts: describeCase(view),
    ranking: rankingTable(view),
    "ranking-note": describeTest(shown.chains.length),
    priorities: shown.priorities.flatMap((each, rank) => priorityTable(narrowed(view, each), rank)),
    crews: shown.service ? crewsTable(view) : "",
    objectives: objectivesTable(view),
    seeds: seedsTable(view),
    "distribution-note": `The curves show the share of ${which} that were reached within each time, over all chains. Higher is better. The 90th percentile in the tables is the time at which a curve reaches 90%.`,
    distribution: distributionChart(calls),
    "late-note": `A bar shows the share of ${which} that were not reached within ${limit}.`,
    late: lateChart(calls),
    distance: tradeOffChart(view, "relocation_km_per_day", "Kilometres moved a day, whole fleet", false),
    time: tradeOffChart(view, "decision_cpu_ms", "CPU milliseconds a decision (log scale)", true),
    map,
    "map-text": mapText,
    provenance: provenance(view, content.versions),
  };
  for (const [id, part] of Object.entries(parts)) byId(id).replaceChildren(...[part].flat());
  byId("objectives-section").hidden = !objectivesOf(shown).length;
  byId("seeds-section").hidden = !shown.seeds.length;
  fitForPrint();
  replay.show(view, content.cases);
}

byId("scores").append(...content.benchmarks.map(scoreSection));
offer("case", content.cases.map((each) => each.name));
byId("case-label").hidden = byId("overview-section").hidden = content.cases.length === 1;
byId("overview").append(overviewTable(content.cases, (index) => {
  openCase(index);
  byId("overview-section").nextElementSibling.scrollIntoView();
}));
byId("case").onchange = () => openCase(byId("case").selectedIndex);
for (const id of ["first", "second", "reference", "calls"]) byId(id).onchange = redraw;
openCase(0);
