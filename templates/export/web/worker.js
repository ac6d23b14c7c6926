// Runs the model's C away from the page, so that a slow solve cannot freeze it.
const TIMES = 401;
const MOST_STEPS = 200000, FIRST_STEPS = 2000; // some seconds of work, and a moment's
const SERIES_TOLERANCE = 1e-4; // as in `hamc series`
let model, c;

function text(address) {
  const bytes = new Uint8Array(c.memory.buffer, address);
  return new TextDecoder().decode(bytes.subarray(0, bytes.indexOf(0)));
}

// Calls page_solve or page_series on copies in the C's memory. Rows that it leaves are NaN.
function call(name, params, t, rows, ...rest) {
  const count = params.length + (1 + rows) * t.length + 4, base = c.malloc(8 * count);
  const all = () => new Float64Array(c.memory.buffer, base, count);
  const first = params.length + t.length, facts = name === "page_solve" ? [base + 8 * (count - 4)] : [];
  all().fill(NaN).set([...params, ...t]);
  const status = c[name](base, base + 8 * params.length, t.length, base + 8 * first, ...facts, ...rest);
  const y = Array.from({ length: rows }, (_, i) => all().slice(first + i * t.length, first + (i + 1) * t.length));
  const [time, state, leap, leaper] = all().slice(-4), cause = text(c.page_cause());
  const problem = status ? text(c[`${model.name}_status_text`](status)) + (cause && ` (${cause})`) : "";
  c.free(base);
  return { t, y, problem, time, state, leap, leaper };
}

const solve = (params, t, steps = MOST_STEPS) => call("page_solve", params, t, model.rows, steps);
const series = ({ params, order, hbar }, t) => call("page_series", params, t, model.states, order, hbar);
const grid = (place, count = TIMES) => Array.from({ length: count }, (_, j) => place(j / (count - 1)));
const evenly = (end) => grid((share) => model.start + (end - model.start) * share);

// The series beside the solution, and the last time up to which they agree.
function compare(request, t) {
  const found = series(request, t), truth = solve(request.params, t).y, sizes = found.y.map(() => 0);
  const firstApart = t.findIndex((_, j) => found.y.some((row, i) => {
    sizes[i] = Math.max(sizes[i], Math.abs(truth[i][j]));
    return !(Math.abs(row[j] - truth[i][j]) <= SERIES_TOLERANCE * sizes[i]);
  }));
  return { ...found, truth, trusted: firstApart < 0 ? Infinity : t[Math.max(0, firstApart - 1)] };
}

// The ends of the first view: until the solution calms down, has swung a few times, or runs away;
// and until the series is plainly off.
function chooseEnds(request) {
  const lengths = grid((share) => 10 ** (8 * share - 4), 1200), t = lengths.map((x) => model.start + x);
  const rows = solve(request.params, t, FIRST_STEPS).y.slice(0, model.states);
  const size = (j) => Math.max(...rows.map((row) => Math.abs(row[j])));
  const lost = t.findIndex((_, j) => !(size(j) <= 100 * Math.max(1, size(0))));
  let calm = -1, last = lost < 0 ? t.length - 1 : lost - 1;
  for (const row of rows) {
    const moves = [...row.slice(1, last + 1)].map((x, j) => x - row[j]), most = Math.max(...moves.map(Math.abs));
    if (!(most > 1e-9 * Math.abs(row[0]))) continue;
    calm = Math.max(calm, moves.findLastIndex((move) => Math.abs(move) > most / 4));
    last = [...moves.keys()].filter((j) => moves[j] * moves[j + 1] < -((1e-4 * most) ** 2))[7] ?? last;
  }
  const end = Math.min(2 * lengths[calm], lengths[last]) || 10;
  const sums = model.hasSeries ? series(request, t).y : rows;
  const off = t.findIndex((_, j) => rows.some((row, i) => Math.abs(sums[i][j] - row[j]) > size(j) / 2));
  const round = (length) => model.start + Number(length.toPrecision(length < 20 ? 1 : 2));
  return { end: round(end), seriesEnd: round(Math.min(end, 1.2 * lengths[off] || end)) };
}

onmessage = ({ data: request }) => {
  if (request.module) {
    const unused = new Proxy({}, { get: () => () => 0 }); // the C library's calls of the system
    c = new WebAssembly.Instance(request.module, { wasi_snapshot_preview1: unused }).exports;
    c._initialize();
    model = request.model;
  } else if (request.end === undefined) {
    postMessage(chooseEnds(request));
  } else {
    const solution = solve(request.params, evenly(request.end));
    postMessage({ solution, series: model.hasSeries && compare(request, evenly(request.seriesEnd)) });
  }
};
