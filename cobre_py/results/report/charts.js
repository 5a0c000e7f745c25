// Draws `runs`, the digests of one or more outputs. Text from a case reaches the page only as textContent,
// and the charts only through `literal`, because plotly reads labels as markup.
const COLOURS = ["#1b6ca8", "#d1622b", "#2f8f5b", "#8a4fb0", "#b8860b", "#c2185b"];
const MIX = { hydro: "#1b6ca8", "non-controllable": "#4caf7d", thermal: "#d1622b", imports: "#8a4fb0", "battery discharge": "#e0b020", deficit: "#c62828" };
const several = runs.length > 1;
const colourOf = (run) => COLOURS[runs.indexOf(run) % COLOURS.length];
const literal = (text) => text.replace(/[&<>%]/g, (mark) => `&#${mark.charCodeAt(0)};`);
const labelled = (run, what) => literal(several ? `${run.title}: ${what}` : what);
const having = (key) => runs.filter((run) => run[key] && Object.keys(run[key]).length);

function add(parent, tag, text, className) {
  const element = parent.appendChild(document.createElement(tag));
  if (text !== undefined) element.textContent = text;
  if (className) element.className = className;
  return element;
}

function card(title, note, className) {
  const section = add(document.querySelector("main"), "section", undefined, className);
  add(add(section, "header"), "h2", title);
  if (note) add(section, "p", note);
  return section;
}

function table(section, head, rows) {
  const element = add(section, "table");
  for (const cells of head ? [head, ...rows] : rows) {
    const row = add(element, "tr");
    cells.forEach((cell, at) => {
      const text = typeof cell === "number" ? cell.toLocaleString("en", { maximumSignificantDigits: 4 }) : cell;
      add(row, cells === head ? "th" : "td", text, typeof rows[0][at] === "number" ? "number" : "");
    });
  }
}

// `choices` holds lists of [value, text]; `draw` gets the chosen values and returns traces and a layout.
function chart(title, note, choices, draw) {
  const section = card(title, note);
  const area = add(section, "div", undefined, "chart");
  const menus = choices.map((options) => {
    const menu = add(section.firstChild, "select");
    menu.setAttribute("aria-label", title);
    menu.hidden = options.length < 2;
    for (const [value, text] of options) add(menu, "option", text).value = value;
    return menu;
  });
  const redraw = () => {
    const [traces, layout] = draw(...menus.map((menu) => menu.value));
    const base = { margin: { l: 64, r: 12, t: 8, b: 44 }, legend: { orientation: "h", y: 1.02, yanchor: "bottom", traceorder: "normal" }, font: { family: "system-ui, sans-serif" } };
    Plotly.react(area, traces, { ...base, ...layout }, { responsive: true, displayModeBar: false });
  };
  menus.forEach((menu) => menu.addEventListener("change", redraw));
  pending.push(redraw);
}
const pending = []; // drawn once all cards stand, so that each has its final width

const axis = (text, more) => ({ title: { text }, exponentformat: "B", automargin: true, ...more });
const line = (x, y, name, color, dash) => ({ x, y, name, mode: x.length > 1 ? "lines" : "markers", line: { color, dash } });
const runMenu = (shown) => shown.map((run) => [runs.indexOf(run), run.title]);

function band(x, low, high, colour, name) {
  const edge = { x, mode: "lines", line: { width: 0 }, hoverinfo: "skip" };
  return [{ ...edge, y: low, showlegend: false }, { ...edge, y: high, fill: "tonexty", fillcolor: colour + "28", name, showlegend: !several }];
}

function entityMenu(key) {
  const names = new Map(having(key).flatMap((run) => Object.entries(run[key]).map(([id, item]) => [id, item.name])));
  return [...names].sort((a, b) => (b[0] === "all") - (a[0] === "all") || a[1].localeCompare(b[1]));
}

function fan(key, title, unit, note, extra = () => []) {
  if (!having(key).length) return;
  chart(title, note, [entityMenu(key)], (id) => [
    having(key).filter((run) => run[key][id]).flatMap((run) => {
      const [p5, p25, p50, p75, p95] = run[key][id].fan, colour = colourOf(run);
      const inner = several ? [] : band(run.dates, p25, p75, colour, "25 to 75 %");
      return [...band(run.dates, p5, p95, colour, "5 to 95 %"), ...inner, line(run.dates, p50, labelled(run, "median"), colour), ...extra(run, run[key][id])];
    }),
    { yaxis: axis(unit) },
  ]);
}

function summary() {
  document.querySelector("h1").textContent = document.title = runs.map((run) => run.title).join(" against ");
  const labels = [...new Set(runs.flatMap((run) => run.summary.map(([label]) => label)))];
  const rows = labels.map((label) => [label, ...runs.map((run) => new Map(run.summary).get(label) ?? "")]);
  table(card(several ? "Comparison" : "Summary", "", "wide"), several ? ["", ...runs.map((run) => run.title)] : null, rows);
}

function convergence() {
  if (!having("convergence").length) return;
  chart("Convergence", "Present values at the first stage. The band is the 95 % interval of each iteration's mean.", [], () => {
    const traces = having("convergence").flatMap((run) => {
      const { iteration, lower, upper, half_width, upper_label, certified } = run.convergence, colour = colourOf(run);
      const edge = (sign) => upper.map((value, at) => (value === null || half_width[at] === null ? null : value + sign * half_width[at]));
      const other = several ? colour : "#7b8794";
      return [
        ...(half_width.some(Boolean) ? band(iteration, edge(-1), edge(1), other, "95 % interval") : []),
        line(iteration, upper, labelled(run, upper_label), other, "dot"),
        line(iteration, lower, labelled(run, "lower bound"), colour),
        ...(certified === null ? [] : [line(iteration, iteration.map(() => certified), labelled(run, "final upper bound"), colour, "dash")]),
      ];
    });
    // The first iterations can cost a hundred times the optimum, and would flatten the rest.
    const late = having("convergence").flatMap(({ convergence: c }) => [...c.lower, ...c.upper.slice(c.upper.length / 4), c.certified]).filter(Number.isFinite);
    const [low, high] = [late.reduce((a, b) => Math.min(a, b)), late.reduce((a, b) => Math.max(a, b))], room = 0.15 * (high - low || 1);
    return [traces, { xaxis: axis("iteration", traces.every(({ x }) => x.length < 10) ? { dtick: 1 } : {}), yaxis: axis("$", { range: [low - room, high + room] }) }];
  });
}

function mixAndRisk() {
  if (!having("dates").length) return;
  chart("Generation mix", "Means over scenarios. Supply above the load is exported, pumped, stored, lost or surplus.", [runMenu(having("dates"))], (at) => {
    const run = runs[at];
    const stack = Object.keys(MIX).filter((name) => run.mix[name]).map((name) => ({ x: run.dates, y: run.mix[name], name, type: "bar", marker: { color: MIX[name] } }));
    return [[...stack, line(run.dates, run.load, "load", "#1f2933")], { barmode: "stack", bargap: 0.05, yaxis: axis("MW") }];
  });
  const ever = having("dates").map((run) => `${run.deficit_ever.toFixed(1)} % of ${run.scenarios}` + (several ? ` (${run.title})` : ""));
  chart("Deficit risk", `Scenarios with unserved load at some stage: ${ever.join("; ")}.`, [], () => {
    const top = having("dates").flatMap((run) => run.deficit_risk).reduce((a, b) => Math.max(a, b), 5);
    const bars = having("dates").map((run) => ({ x: run.dates, y: run.deficit_risk, name: literal(run.title), type: "bar", marker: { color: several ? colourOf(run) : MIX.deficit } }));
    return [bars, { yaxis: axis("% of scenarios", { range: [0, 1.05 * top] }) }];
  });
}

function costs() {
  if (!having("cost").length) return;
  chart("Costs by kind", "Mean present values. Penalties steer the model; nobody pays them.", [], () => {
    const kinds = ["real_costs", "penalties"].flatMap((group) =>
      Object.keys(having("cost")[0].cost[group]).filter((kind) => having("cost").some((run) => Math.abs(run.cost[group][kind]) > 1e-6)).map((kind) => [group, kind]));
    const y = kinds.map(([group, kind]) => (group === "penalties" ? "penalty: " : "") + kind.replace(/_cost$/, "").replaceAll("_", " "));
    const bars = having("cost").map((run) => ({
      y, x: kinds.map(([group, kind]) => run.cost[group][kind]), name: literal(run.title), type: "bar", orientation: "h",
      marker: { color: colourOf(run), opacity: kinds.map(([group]) => (group === "penalties" ? 0.45 : 1)) },
    }));
    return [bars, { xaxis: axis("$"), yaxis: { automargin: true, autorange: "reversed", type: "category", ticksuffix: " ", dtick: 1 } }];
  });
}

function waterValues() {
  const shown = having("water_values");
  if (!shown.length) return;
  const note = "The value of one more unit of water at the end of a stage, with other states as typical in training; nodes are averaged.";
  chart("Marginal water values", note, [runMenu(shown), entityMenu("water_values")], (at, id) => {
    const plant = runs[at].water_values[id];
    if (!plant) return [[], {}];
    // Penalties make a few values huge; the colours stop short of them, and hovering gives the number.
    const sorted = plant.values.flat().filter(Number.isFinite).sort((a, b) => a - b), zmax = sorted[Math.floor(0.9 * (sorted.length - 1))];
    const range = zmax > sorted[0] ? { zmin: sorted[0], zmax } : {};
    const map = { type: "heatmap", x: plant.stages, y: plant.levels, z: plant.values, colorscale: "YlGnBu", reversescale: true, ...range,
      colorbar: { title: { text: plant.unit }, thickness: 12, tickformat: ",~g" }, hovertemplate: `stage %{x}, %{y} % full: %{z:,.2f} ${plant.unit}<extra></extra>` };
    return [[map], { xaxis: axis("stage", plant.stages.length < 15 ? { dtick: 1 } : {}), yaxis: axis("% of useful storage") }];
  });
}

function history(run, plant) {
  if (run !== having("inflow")[0]) return [];
  if (!plant.history_mean_m3s.some(Number.isFinite)) return [line(run.dates, plant.model_mean_m3s, "given mean (no history)", "#1f2933", "dash")];
  const edges = [plant.history_p10_m3s, plant.history_p90_m3s].map((y, at) => ({ ...line(run.dates, y, "history, 10 and 90 %", "#7b8794", "dot"), showlegend: !at }));
  return [line(run.dates, plant.history_mean_m3s, "history, mean", "#1f2933", "dash"), ...edges];
}

function lists() {
  for (const run of having("dates")) {
    const section = card("Largest violations" + (several ? `: ${run.title}` : ""), "Soft limits that the simulation broke. Means are over all stages and scenarios.");
    if (run.violations?.length) table(section, ["Plant", "Violation", "Unit", "Mean", "Largest", "% of scenarios"], run.violations);
    if (run.constraints.length) table(section, ["Constraint", "Mean cost, $", "Largest"], run.constraints);
    if (!section.querySelector("table")) add(section, "div", "None.");
  }
  for (const run of runs) {
    const section = card("Warnings" + (several ? `: ${run.title}` : "")), list = add(section, run.warnings.length ? "ul" : "div", run.warnings.length ? undefined : "None.");
    run.warnings.forEach((warning) => add(list, "li", warning));
  }
}

summary();
convergence();
fan("storage", "Storage", "hm³", "Total volume at the end of each stage.");
fan("energy", "Stored energy", "GWh", "Useful volume times the productivity of all plants downstream.");
fan("price", "Spot price", "$/MWh", "The mean over the blocks of each stage.");
mixAndRisk();
costs();
waterValues();
fan("inflow", "Generated and historical inflows", "m³/s", "Incremental inflow of the simulated scenarios.", history);
lists();
pending.forEach((draw) => draw());
document.body.dataset.drawn = pending.length;
