// The explorer's numbers. With every model chosen they are the run's own, and otherwise they come from its sample.
"use strict";

const RUN = JSON.parse(document.getElementById("run-data").textContent);
const MISSING = 65535;

const asNumber = (stored) => (stored === null ? NaN : Number(stored));

function unpacked(text, ArrayType) {
  return new ArrayType(Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0)).buffer);
}

// [model, replicate, year], flattened. Each is unpacked once, when it is first drawn.
function pathValues(paths) {
  paths.values ??= Float64Array.from(unpacked(paths.levels, Uint16Array), (level) =>
    level === MISSING ? NaN : paths.highest * (level / (MISSING - 1)) ** 2,
  );
  return paths.values;
}

// Each value stands at the middle of its weight, as in analysis/quantiles.py. A point is [value, weight].
function quantiles(points, shares) {
  const known = points.filter(([value]) => !Number.isNaN(value));
  known.sort(([one], [other]) => (one < other ? -1 : one > other ? 1 : 0));
  if (known.length < 2) return shares.map(() => (known.length ? known[0][0] : NaN));
  let total = 0;
  const middles = known.map(([, weight]) => (total += weight) - weight / 2);
  return shares.map((share) => {
    const wanted = middles[0] + share * (middles.at(-1) - middles[0]);
    const found = middles.findIndex((middle) => middle >= wanted);
    const above = found < 0 ? known.length - 1 : Math.max(found, 1);
    const along = (wanted - middles[above - 1]) / (middles[above] - middles[above - 1]);
    const [low, high] = [known[above - 1][0], known[above][0]];
    if (along >= 1) return high;
    return along <= 0 || !Number.isFinite(low) ? low : low + along * (high - low);
  });
}

function weighted(models, count, valueAt) {
  return models.flatMap((model) =>
    Array.from({ length: count }, (_, replicate) => [valueAt(model * count + replicate), RUN.weights[model]]),
  );
}

const isEveryModel = (models) => models.length === RUN.weights.length;

// One statistic of one procedure's run in one trial. The Monte Carlo error is known only for the whole set.
function summary(run, measure, models) {
  if (isEveryModel(models)) {
    const [value, low, high, error] = run.statistics[measure].map(asNumber);
    return { value, low, high, error };
  }
  const count = RUN.sampled_statistics;
  run.sampleValues ??= unpacked(run.sample, Float32Array);
  const first = measure * RUN.weights.length * count;
  const points = weighted(models, count, (at) => run.sampleValues[first + at]);
  if (points.some(([value]) => Number.isNaN(value))) return { value: NaN, low: NaN, high: NaN, error: NaN };
  const [median, low, high] = quantiles(points, [0.5, 0.05, 0.95]);
  const total = (of) => points.reduce((sum, point) => sum + of(point), 0);
  const mean = total(([value, weight]) => value * weight) / total(([, weight]) => weight);
  const { summary: kind, of_worst_year: isLowerBound } = RUN.measures[measure];
  return { value: kind === "mean" ? mean : median, low, high, error: NaN, isLowerBound };
}

// For each share, its quantile in each year.
function byYear(paths, models, shares, count = RUN.sampled_paths, years = RUN.years.length) {
  const values = pathValues(paths);
  const rows = Array.from({ length: years }, (_, year) =>
    quantiles(weighted(models, count, (at) => values[at * years + year]), shares),
  );
  return shares.map((_, share) => rows.map((row) => row[share]));
}

// The 5th percentile, the median and the 95th.
function envelope(run, series, models) {
  if (isEveryModel(models)) return run.envelopes[series].map((row) => row.map(asNumber));
  return byYear(run.paths[series], models, [0.05, 0.5, 0.95]);
}

function pastMedian(trial, series, models) {
  // Each model counts once for each replicate, as it does in the projection, or the two would not meet.
  const copies = models.flatMap((model) => Array(Math.min(RUN.replicates, 50)).fill(model));
  return byYear(trial.past[series], copies, [0.5], 1, RUN.past_years.length)[0];
}

// The first replicates of models spread through the chosen ones. They are the same futures under every procedure.
function singleReplicates(paths, models, wanted) {
  const count = Math.min(wanted, models.length * RUN.sampled_paths);
  const years = RUN.years.length;
  const taken = new Map();
  return Array.from({ length: count }, (_, number) => {
    const model = models[Math.floor((number * models.length) / count)];
    const replicate = taken.get(model) ?? 0;
    taken.set(model, replicate + 1);
    const first = (model * RUN.sampled_paths + replicate) * years;
    return { model, replicate, values: Array.from(pathValues(paths).subarray(first, first + years)) };
  });
}

// From 0 to 4, darker for better. Procedures that the Monte Carlo error cannot tell apart get no shade.
function shades(summaries, better) {
  const finite = summaries.map(({ value }) => value).filter(Number.isFinite);
  if (!better || !finite.length || summaries.some(({ value }) => Number.isNaN(value))) return summaries.map(() => 0);
  const [least, most] = [Math.min(...finite) - 1, Math.max(...finite) + 1];
  const scores = summaries.map(({ value }) => Math.min(Math.max(value, least), most) * (better === "higher" ? 1 : -1));
  const range = Math.max(...scores) - Math.min(...scores);
  const error = Math.max(...summaries.map(({ error }) => (Number.isFinite(error) ? error : 0)));
  return scores.map((score) => (range <= 2 * error ? 0 : Math.round((4 * (score - Math.min(...scores))) / range)));
}

const isShare = (units) => ["fraction", "probability", "share of years"].includes(units);

// An exact half goes to the even digit, as in Python, so that the first screen and the explorer agree.
function fixed(value, decimals) {
  const [kept, rest] = value.toFixed(decimals + 30).split(/(?=\d{30}$)/);
  const cut = kept.replace(/\.$/, "");
  return /^50*$/.test(rest) && /[02468]$/.test(cut) ? cut : value.toFixed(decimals);
}

// As in reporting/numbers.py.
function formatted(value, units = "") {
  if (Number.isNaN(value)) return "missing";
  if (units === "year") return Number.isFinite(value) ? fixed(value, 0) : "never";
  if (isShare(units)) return `${fixed(100 * value, 1)}%`;
  if (units === "ratio") return fixed(value, 2);
  if (value === 0 || !Number.isFinite(value)) return String(value);
  if (Math.abs(value) < 1e-4 || Math.abs(value) >= 1e12) return value.toExponential(3);
  const decimals = Math.max(3 - Math.floor(Math.log10(Math.abs(value))), 0);
  return Number(fixed(value, decimals)).toLocaleString("en-US", { minimumFractionDigits: decimals });
}
