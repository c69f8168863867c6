// The explorer's charts. Each takes the reader's choice, and draws into its own element.
"use strict";

const DASHES = ["solid", "dash", "dashdot", "dot"];
const SYMBOLS = ["circle", "square", "diamond", "triangle-up", "triangle-down", "cross", "x", "star"];
const KOBE_POINTS = 400;
const SETTINGS = { displayModeBar: false, responsive: true, typesetMath: false };

// Plotly reads a little HTML in its text, and a user's label must stay as it was written.
const asText = (label) => label.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
const faded = (colour, opacity) => colour + Math.round(opacity * 255).toString(16).padStart(2, "0");
const lineOf = (procedure, width) => ({ color: RUN.colours[procedure], dash: DASHES[procedure % 4], width });
const markerOf = (procedure, size) => ({ color: RUN.colours[procedure], symbol: SYMBOLS[procedure % 8], size });
const wrapped = (title) => asText(title).replace(/(.{28,}?) (?=.{10})/g, "$1<br>");

function axis(title, more = {}) {
  const look = { fixedrange: true, automargin: true, zeroline: false, gridcolor: "#e8e8e8", linecolor: "#888" };
  return { title: { text: wrapped(title), standoff: 8 }, exponentformat: "none", separatethousands: true, ...look, ...more };
}

function draw(element, traces, layout) {
  const look = { height: 300, margin: { l: 10, r: 12, t: 8, b: 10 }, font: { size: 12, color: "#1a1a1a" } };
  const hover = { hovermode: "closest", hoverlabel: { bgcolor: "#fff", font: { color: "#1a1a1a" }, align: "left" } };
  Plotly.react(element, traces, { ...look, ...hover, showlegend: false, dragmode: false, ...layout }, SETTINGS);
}

function drawEnvelopes(element, choice, series) {
  const line = { type: "scatter", mode: RUN.years.length > 1 ? "lines" : "markers", x: RUN.years };
  const unlabelled = { ...line, hoverinfo: "skip" };
  const [bands, singles, medians] = [[], [], []];
  for (const procedure of choice.procedures) {
    const run = choice.trial.runs[procedure];
    const [low, median, high] = envelope(run, series, choice.models);
    const colour = RUN.colours[procedure];
    const fillcolor = faded(colour, 0.25 / Math.sqrt(choice.procedures.length));
    bands.push({ ...unlabelled, y: low, line: { width: 0, color: colour } });
    bands.push({ ...unlabelled, y: high, line: { width: 0, color: colour }, fill: "tonexty", fillcolor });
    for (const { values } of choice.singles ? singleReplicates(run.paths[series], choice.models, choice.singles) : []) {
      singles.push({ ...unlabelled, y: values, name: "replicate", line: { color: faded(colour, 0.7), width: 0.8 } });
    }
    const name = asText(RUN.procedures[procedure]);
    const text = median.map((value, at) => `${name}: ${formatted(value)} (${formatted(low[at])} to ${formatted(high[at])})`);
    medians.push({ ...line, y: median, name, text, hoverinfo: "x+text", line: lineOf(procedure, 2.5) });
  }
  const past = [];
  if (choice.trial.past) {
    const y = pastMedian(choice.trial, series, choice.models);
    const text = y.map((value) => `${RUN.series[series].variable === "tac" ? "Past catch" : "History"}: ${formatted(value)}`);
    past.push({ type: "scatter", mode: "lines", x: RUN.past_years, y, text, hoverinfo: "x+text", line: { color: "#000" } });
  }
  draw(element, [...bands, ...singles, ...past, ...medians], {
    xaxis: axis("", { tickformat: "d", hoverformat: "d", showgrid: false }),
    yaxis: axis(RUN.series[series].units, { rangemode: "tozero" }),
    hovermode: "x unified",
    hoverdistance: 2,
  });
}

function drawTradeOff(element, choice) {
  const measures = [choice.across, choice.up];
  const traces = choice.procedures.map((procedure) => {
    const found = measures.map((measure) => summary(choice.trial.runs[procedure], measure, choice.models));
    const bars = found.map(({ value, low, high }, side) => ({
      visible: RUN.measures[measures[side]].summary === "median" && Number.isFinite(high - low),
      array: [high - value],
      arrayminus: [value - low],
      color: RUN.colours[procedure],
      thickness: 1,
      width: 0,
    }));
    const lines = measures.map((measure, side) => {
      const { title, units } = RUN.measures[measure];
      return `${asText(title)}: ${formatted(found[side].value, units)}`;
    });
    const text = [[asText(RUN.procedures[procedure]), ...lines].join("<br>")];
    const [x, y] = found.map(({ value }) => [value]);
    return { type: "scatter", mode: "markers", x, y, text, hoverinfo: "text", marker: markerOf(procedure, 11), error_x: bars[0], error_y: bars[1] };
  });
  const [xaxis, yaxis] = measures.map((measure) => {
    const { title, scale, units } = RUN.measures[measure];
    return axis(scale ? `${title} (${scale})` : title, { tickformat: isShare(units) ? ".1~%" : units === "year" ? "d" : "" });
  });
  draw(element, traces, { xaxis, yaxis });
}

function hasKobe(choice) {
  const ratios = choice.trial.runs[0].kobe?.[choice.stock];
  const each = RUN.sampled_paths * RUN.years.length;
  // The models that have the points would be a biased sample of the chosen ones.
  return Boolean(ratios?.every((paths) => choice.models.every((model) => !Number.isNaN(pathValues(paths)[model * each]))));
}

function drawKobe(element, choice) {
  const [clouds, paths] = [[], []];
  for (const procedure of choice.procedures) {
    const ratios = choice.trial.runs[procedure].kobe[choice.stock];
    const few = Math.ceil(KOBE_POINTS / choice.procedures.length);
    const [x, y] = ratios.map((one) => singleReplicates(one, choice.models, few).map(({ values }) => values.at(-1)));
    clouds.push({ type: "scatter", mode: "markers", x, y, hoverinfo: "skip", marker: { ...markerOf(procedure, 4), opacity: 0.35 } });
    const [across, up] = ratios.map((one) => byYear(one, choice.models, [0.5])[0]);
    const text = RUN.years.map((year, at) => {
      const values = [across[at], up[at]].map((value, side) => `${asText(RUN.kobe[side])}: ${formatted(value, "ratio")}`);
      return [`${asText(RUN.procedures[procedure])}, ${year}`, ...values].join("<br>");
    });
    const size = RUN.years.map((_, at) => (at === RUN.years.length - 1 ? 13 : 3));
    const marker = { ...markerOf(procedure, size), opacity: 1, line: { color: "#000", width: size.map((one) => Number(one > 3)) } };
    paths.push({ type: "scatter", mode: "lines+markers", x: across, y: up, text, hoverinfo: "text", marker, line: lineOf(procedure, 2) });
  }
  // A few collapsed stocks would otherwise squeeze all the rest into a corner.
  const [right, top] = ["x", "y"].map((side) => {
    const [most] = quantiles(clouds.flatMap((cloud) => cloud[side].map((value) => [value, 1])), [0.95]);
    return 1.1 * Math.max(1.8, most, ...paths.flatMap((path) => path[side]));
  });
  const quadrant = (x0, x1, y0, y1, fillcolor) => ({ type: "rect", x0, x1, y0, y1, fillcolor, layer: "below", line: { width: 0 } });
  const [green, red, amber] = [faded("#009E73", 0.16), faded("#D55E00", 0.16), faded("#E69F00", 0.09)];
  draw(element, [...clouds, ...paths], {
    xaxis: axis(RUN.kobe[0], { range: [0, right], showgrid: false }),
    yaxis: axis(RUN.kobe[1], { range: [0, top], showgrid: false }),
    shapes: [quadrant(1, right, 0, 1, green), quadrant(0, 1, 1, top, red), quadrant(0, 1, 0, 1, amber), quadrant(1, right, 1, top, amber)],
  });
}
