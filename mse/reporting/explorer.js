// The explorer's controls and tables. Every label goes in as text, and never as HTML.
"use strict";

const part = (name) => document.getElementById(name);
const positions = (list) => list.map((_, position) => position);
const MARKS = { met: "✓", "not met": "✗" };
const WORST_YEAR = " Risk 3 is only a lower bound here: it is that of the whole set's worst year, and these models' own may be far worse.";
const sorting = { measure: null, sign: 1 };

function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

function swatch(procedure) {
  const made = element("span", { className: "swatch" });
  // The lengths of the dashes and gaps, in pixels, as on the procedure's line.
  const [dash, gap, dot, lastGap] = [[9, 0, 0, 0], [7, 4, 0, 0], [7, 3, 2, 3], [2, 3, 0, 0]][procedure % 4];
  const ink = RUN.colours[procedure];
  const stops = `${ink} 0 ${dash}px, #0000 0 ${dash + gap}px, ${ink} 0 ${dash + gap + dot}px, #0000 0 ${dash + gap + dot + lastGap}px`;
  Object.assign(made.style, { height: "4px", background: `repeating-linear-gradient(90deg, ${stops})` });
  return made;
}

function addCheckboxes(legend, name, labels) {
  const boxes = labels.map((_, position) => element("input", { type: "checkbox", name, value: position, checked: true }));
  const labelled = boxes.map((box, position) => element("label", {}, box, ...labels[position]));
  part("choices").append(element("fieldset", { hidden: labels.length < 2 }, element("legend", {}, legend), ...labelled));
  return () => positions(boxes).filter((position) => boxes[position].checked);
}

// Each option is [value, label]. What was chosen stays, if it is still among them.
function setOptions(name, options, usual = options[0]?.[0]) {
  const select = part(name);
  const kept = options.some(([value]) => String(value) === select.value) ? select.value : usual;
  select.replaceChildren(...options.map(([value, label]) => element("option", { value }, label)));
  select.value = kept;
  select.closest("label").hidden = options.length < 2;
}

const numbered = (labels) => labels.map((label, position) => [position, label]);
const trialName = ({ name }) => (name === "base" ? "Base case" : name);
const measureName = ({ title, stock }) => (stock && !RUN.stocks.includes(stock) ? `${title}, ${stock}` : title);
const canChooseModels = RUN.sampled_statistics > 0 && RUN.sampled_paths > 0;

const chosenProcedures = addCheckboxes("Procedures", "procedure", RUN.procedures.map((label, at) => [swatch(at), label]));
const axes = (canChooseModels ? RUN.axes : []).map(([name, ofModels]) => {
  const levels = [...new Set(ofModels)];
  const chosen = addCheckboxes(name, `axis ${name}`, levels.map((level) => [level || "none"]));
  return { name, ofModels, levels, chosen: () => chosen().map((position) => levels[position]) };
});
setOptions("trial", numbered(RUN.trials.map(trialName)));
setOptions("stock", numbered(RUN.stocks));
const variables = [...new Map(RUN.series.map(({ variable, title }) => [variable, title]))];
setOptions("first-variable", variables);
setOptions("second-variable", variables, variables[1]?.[0]);
part("singles").closest("label").hidden = !RUN.sampled_paths || !variables.length;

function measuresOf(stock) {
  return positions(RUN.measures).filter((at) => {
    const of = RUN.measures[at].stock;
    return of === RUN.stocks[stock] || !RUN.stocks.includes(of);
  });
}

function offerMeasures() {
  const measures = measuresOf(Number(part("stock").value));
  const options = measures.map((at) => [at, measureName(RUN.measures[at])]);
  for (const [name, usual] of [["across", "mean_catch"], ["up", "min_depletion"]]) {
    const wanted = RUN.measures[part(name).value]?.name ?? usual; // the same statistic, of the new stock
    setOptions(name, options, measures.find((at) => RUN.measures[at].name === wanted) ?? measures[0]);
  }
}

function currentChoice() {
  const levels = axes.map((axis) => axis.chosen());
  const chosen = (name) => Number(part(name).value);
  return {
    procedures: chosenProcedures(),
    models: positions(RUN.weights).filter((model) => axes.every(({ ofModels }, at) => levels[at].includes(ofModels[model]))),
    trial: RUN.trials[chosen("trial")],
    stock: chosen("stock"),
    singles: chosen("singles"),
    across: chosen("across"),
    up: chosen("up"),
  };
}

function describe(choice) {
  const narrowed = axes.filter((axis) => axis.chosen().length < axis.levels.length);
  const levels = narrowed.map((axis) => `${axis.name} = ${axis.chosen().map((level) => level || "none").join(", ")}`).join("; ");
  const total = RUN.weights.length;
  const models = levels ? `${choice.models.length} of ${total} models (${levels})` : total > 1 ? `all ${total} models` : "";
  const trial = trialName(choice.trial) + (choice.trial.description ? ` (${choice.trial.description})` : "");
  const why = RUN.axes.length && !canChooseModels ? " The run is too large for this page to hold each model apart." : "";
  return `${[trial, RUN.stocks[choice.stock], models].filter(Boolean).join(", ")}.${why}`;
}

function thinned(count) {
  const [some, all] = [count, RUN.replicates].map((number) => number.toLocaleString("en-US"));
  return count < RUN.replicates ? ` From a thinned sample: the first ${some} of each model's ${all} replicates.` : "";
}

function showEnvelopes(choice) {
  const note = isEveryModel(choice.models) ? "" : thinned(RUN.sampled_paths);
  const shown = [];
  ["first", "second"].forEach((name, position) => {
    const variable = part(`${name}-variable`).value;
    const series = RUN.series.findIndex((one) => one.variable === variable && ["", RUN.stocks[choice.stock]].includes(one.stock));
    part(`${name}-figure`).hidden = series < 0 || position >= variables.length;
    if (part(`${name}-figure`).hidden) return;
    part(`${name}-caption`).textContent = `${RUN.series[series].title}: the median and the 90% envelope.${note}`;
    drawEnvelopes(part(`${name}-envelope`), choice, series);
    shown.push(series);
  });
  showValuesByYear(choice, [...new Set(shown)], note);
}

const cell = (tag, text, detail, className = "") =>
  element(tag, { className }, text, ...(detail ? [element("small", {}, detail)] : []));

function fillTable(name, header, rows) {
  const body = rows.map((cells) => element("tr", {}, ...cells));
  part(name).replaceChildren(element("thead", {}, element("tr", {}, ...header)), element("tbody", {}, ...body));
}

// What hovering gives, for those who use a keyboard or paper.
function showValuesByYear(choice, shown, note) {
  const columns = shown.flatMap((series) => choice.procedures.map((procedure) => ({ series, procedure })));
  const header = columns.map(({ series, procedure }) => cell("th", RUN.procedures[procedure], RUN.series[series].title));
  const bands = columns.map(({ series, procedure }) => envelope(choice.trial.runs[procedure], series, choice.models));
  const rows = RUN.years.map((year, at) => [
    cell("td", String(year), "", "text"),
    ...bands.map(([low, median, high]) => cell("td", formatted(median[at]), `${formatted(low[at])} to ${formatted(high[at])}`)),
  ]);
  fillTable("by-year", [cell("th", "Year", "", "text"), ...header], rows);
  part("by-year-caption").textContent = `The envelopes as numbers.${note}`;
  part("by-year").closest("details").hidden = !shown.length;
}

function sortingHeader(measure) {
  const { better, scale } = RUN.measures[measure];
  const isSorted = sorting.measure === measure;
  const arrow = isSorted ? (sorting.sign > 0 ? " ▲" : " ▼") : "";
  const button = element("button", { type: "button", id: `sort-${measure}` }, measureName(RUN.measures[measure]) + arrow);
  button.addEventListener("click", () => {
    Object.assign(sorting, { measure, sign: isSorted ? -sorting.sign : better === "higher" ? -1 : 1 });
    showTable(currentChoice());
    part(`sort-${measure}`).focus();
  });
  const header = cell("th", button, scale);
  if (isSorted) header.setAttribute("aria-sort", sorting.sign > 0 ? "ascending" : "descending");
  return header;
}

function statisticCell(found, measure, shade) {
  const { units, summary: kind, label } = RUN.measures[measure];
  const error = found.error > 0 ? `± ${formatted(found.error, units)}` : "";
  const spread = kind === "mean" ? error : `${formatted(found.low, units)} to ${formatted(found.high, units)}`;
  const made = cell("td", (found.isLowerBound ? "≥ " : "") + formatted(found.value, units), Number.isNaN(found.value) ? "" : spread, `shade${shade}`);
  Object.assign(made.dataset, { statistic: label, value: found.value, low: found.low, high: found.high });
  return made;
}

function standingCell([verdict, isClose]) {
  return cell("td", `${MARKS[verdict] ?? "?"} ${verdict}`, isClose ? "within error" : "", `text ${verdict.replace(" ", "-")}`);
}

function showTable(choice) {
  const runs = choice.procedures.map((procedure) => choice.trial.runs[procedure]);
  const measures = measuresOf(choice.stock).filter((at) => part("all-statistics").checked || RUN.measures[at].main);
  const columns = measures.map((measure) => runs.map((run) => summary(run, measure, choice.models)));
  const shaded = columns.map((column, at) => shades(column, !column[0].isLowerBound && RUN.measures[measures[at]].better));
  const isWhole = isEveryModel(choice.models);
  const hasVerdicts = isWhole && runs[0].standing;

  const sortedBy = columns[measures.indexOf(sorting.measure)];
  const rank = (row) => (Number.isNaN(sortedBy[row].value) ? Infinity : sorting.sign * sortedBy[row].value);
  const order = positions(runs).sort((one, other) => (sortedBy ? rank(one) - rank(other) || 0 : 0));
  const rows = order.map((row) => [
    element("td", { className: "text" }, swatch(choice.procedures[row]), RUN.procedures[choice.procedures[row]]),
    ...(hasVerdicts ? [standingCell(runs[row].standing)] : []),
    ...measures.map((measure, at) => statisticCell(columns[at][row], measure, shaded[at][row])),
  ]);
  const names = ["Procedure", ...(hasVerdicts ? ["Objectives"] : [])].map((name) => cell("th", name, "", "text"));
  fillTable("statistics", [...names, ...measures.map(sortingHeader)], rows);

  const hasWorstYear = measures.some((measure) => RUN.measures[measure].of_worst_year);
  const source = isWhole ? " These are the numbers of performance.csv." : thinned(RUN.sampled_statistics);
  const worstYear = hasWorstYear && !isWhole ? WORST_YEAR : "";
  const shading = runs.length > 1 ? " Darker is better. Choose a heading to sort by it." : "";
  part("statistics-caption").textContent = `Medians with their 90% intervals, and means.${shading}${source}${worstYear}`;
}

function show() {
  offerMeasures();
  const choice = currentChoice();
  const isEmpty = !choice.procedures.length || !choice.models.length;
  part("shown").textContent = isEmpty ? "Nothing is chosen. Tick a procedure, and levels that some model has." : describe(choice);
  part("results").hidden = isEmpty;
  if (isEmpty) return;
  part("legend").replaceChildren(...choice.procedures.map((at) => element("span", {}, swatch(at), RUN.procedures[at])));
  part("trade-off-figure").hidden = choice.procedures.length < 2;
  part("kobe-figure").hidden = !hasKobe(choice);
  showEnvelopes(choice);
  if (!part("trade-off-figure").hidden) {
    const note = isEveryModel(choice.models) ? "" : thinned(RUN.sampled_statistics);
    const isBound = !isEveryModel(choice.models) && [choice.across, choice.up].some((at) => RUN.measures[at].of_worst_year);
    part("trade-off-caption").textContent = `The trade-off, with the 90% interval of each median.${note}${isBound ? WORST_YEAR : ""}`;
    drawTradeOff(part("trade-off"), choice);
  }
  if (!part("kobe-figure").hidden) {
    const what = `Kobe plot: the median path to ${RUN.years.at(-1)} (the large mark), and some replicates in that year. The farthest 5% may be out of view.`;
    const caution = RUN.kobe_cautions[choice.stock];
    part("kobe-caption").textContent = (caution && `Caution: ${caution}. `) + what + thinned(RUN.sampled_paths);
    part("kobe-caption").className = caution && "warning";
    drawKobe(part("kobe"), choice);
  }
  showTable(choice);
}

part("explorer").hidden = false;
part("explorer").addEventListener("change", show);
show();
