// Joins the controls, the address, the worker and the charts.
const PATIENCE = 300; // ms, after which a solve gives way to a newer one
const NOTABLE_LEAP = 0.01;
const $ = (id) => document.getElementById(id);
const model = JSON.parse($("model").textContent);
const boxes = [...document.querySelectorAll("input[type=number]")]; // by their names in the address
const box = (name) => boxes.find((one) => one.name === name);
const params = model.params.map(box), choices = [...document.querySelectorAll("#solution .legend input")];
const chosen = () => choices.flatMap((choice, row) => (choice.checked ? [row] : []));
const firstChoice = String(chosen());
let module, worker, isBusy = false, isStale = false, isSlow = false, timer, addressTimer, result, notes = [];

function startWorker() {
  worker?.terminate();
  worker = new Worker(URL.createObjectURL(new Blob([$("worker").textContent], { type: "text/javascript" })));
  worker.postMessage({ module, model });
  worker.onmessage = ({ data }) => finish(data);
  worker.onerror = (error) => (warn("solution", [`The solver has stopped: ${error.message}`]), (isSlow = true));
}

// Only the newest settings are solved for.
function update() {
  const wrong = boxes.filter((one) => !one.validity.valid && one.defaultValue);
  if (wrong.length) return warn("solution", wrong.map((one) => `${one.title}: ${one.validationMessage}`));
  if (isBusy && !isSlow) return void (isStale = true);
  if (isBusy) startWorker();
  [isBusy, isStale, isSlow] = [true, false, false];
  clearTimeout(timer);
  timer = setTimeout(() => ((isSlow = true), (document.body.ariaBusy = true), isStale && update()), PATIENCE);
  const view = boxes.filter((one) => one.name.startsWith("view.") && one.value);
  const settings = Object.fromEntries(view.map((one) => [one.name.slice(5), one.valueAsNumber]));
  const hasEnds = Boolean(box("view.end").defaultValue); // they are chosen once, for the file's own values
  const own = { params: params.map((one) => Number(one.defaultValue)), order: model.order, hbar: -1 };
  worker.postMessage(hasEnds ? { params: params.map((one) => one.valueAsNumber), ...settings } : own);
}

function finish(data) {
  clearTimeout(timer);
  isBusy = false;
  if (data.solution) show((result = data));
  else for (const [name, end] of Object.entries(data)) if (box(`view.${name}`)) box(`view.${name}`).defaultValue = end;
  if (isStale || !data.solution) update();
  else document.body.ariaBusy = false;
}

function warn(part, sentences) {
  const paragraph = (textContent) => Object.assign(document.createElement("p"), { textContent });
  $(part).querySelector(".warnings").replaceChildren(...sentences.filter(Boolean).map(paragraph));
}

function show({ solution, series }) {
  const { t, y, problem, time, state, leap, leaper } = solution;
  const blamed = state >= 0 ? `, for ${model.names[state]}` : "";
  const where = Number.isFinite(time) ? `From ${model.variable} = ${brief(time)} on${blamed}` : "No solution";
  const leaping = `${model.names[leaper]} leaps at the start, by ${brief(100 * leap, 3)} % of its largest value.`;
  warn("solution", [...notes, problem && `${where}: ${problem}.`, leap > NOTABLE_LEAP && leaping]);
  const curves = chosen().map((row) => ({ row, y: y[row], kind: "" }));
  charts.solution.draw({ t, curves, trusted: problem ? time : Infinity });
  if (model.r0) {
    const moved = model.r0.fixed.filter(([name, value]) => box(name).valueAsNumber !== value);
    const condition = moved.map((pair) => pair.join(" = ")).join(" and ");
    $("r0").value = moved.length ? `(only while ${condition})` : `= ${brief(y[model.r0.row][0], 5)}`;
  }
  if (!series) return;
  const pair = (row) => [{ row, y: series.truth[row], kind: "truth" }, { row, y: series.y[row], kind: "series" }];
  charts.series.draw({ ...series, curves: chosen().filter((row) => row < model.states).flatMap(pair) });
  warn("series", [series.problem && `No series: ${series.problem}.`]);
  $("trusted").value = brief(Math.min(series.trusted, series.t.at(-1)), 3);
}

function chartOf(part) {
  const [time, ...values] = $(part)?.querySelectorAll(".legend output") ?? [];
  values.forEach((value, row) => value.parentNode.style.setProperty("--colour", colourOf(row)));
  return time && new Chart($(part).querySelector("svg"), (j) => {
    time.value = brief(result[part].t[j]);
    values.forEach((value, row) => (value.value = brief(result[part].y[row][j])));
  });
}
const charts = { solution: chartOf("solution"), series: chartOf("series") };

// A number beyond a slider's range widens that range.
function moveSliders() {
  for (const one of boxes.filter((one) => one.nextElementSibling?.type === "range" && one.validity.valid)) {
    const slider = one.nextElementSibling, value = one.valueAsNumber;
    Object.assign(slider, { min: Math.min(slider.min, value), max: Math.max(slider.max, value), value });
  }
  const isOn = ([, values]) => params.every((one) => +one.value === +(values[one.name] ?? one.defaultValue));
  $("scenario").selectedIndex = model.scenarios.some(isOn) ? model.scenarios.findIndex(isOn) : model.scenarios.length;
}

function writeAddress() {
  const changed = boxes.flatMap(({ name, value, defaultValue }) => (value !== defaultValue ? [[name, value]] : []));
  if (String(chosen()) !== firstChoice) changed.push(["view.show", chosen().map((row) => model.names[row]).join(" ")]);
  history.replaceState(null, "", `#${new URLSearchParams(changed)}`);
}

function readAddress() {
  $("page").reset();
  notes = [];
  for (const [name, value] of new URLSearchParams(location.hash.slice(1))) {
    if (name === "view.show")
      choices.forEach((choice, row) => (choice.checked = value.split(" ").includes(model.names[row])));
    else if (box(name) && value && Number.isFinite(Number(value))) box(name).value = Number(value);
    else notes.push(`The address has ${name}=${value}, which is not used.`);
  }
  moveSliders();
  update();
}

$("page").oninput = ({ target }) => {
  if (target.type === "range") target.previousElementSibling.value = target.value;
  if (target === $("scenario"))
    for (const one of params) one.value = model.scenarios[target.selectedIndex][1][one.name] ?? one.defaultValue;
  moveSliders();
  update();
  clearTimeout(addressTimer); // browsers limit how often the address may change
  addressTimer = setTimeout(writeAddress, PATIENCE);
};
$("page").onsubmit = (event) => event.preventDefault();
$("again").onclick = () => (history.replaceState(null, "", "#"), readAddress());
for (const button of document.querySelectorAll(".download"))
  button.onclick = () => {
    const part = button.closest("section").id, { t, y } = result[part], names = model.names.slice(0, y.length);
    const rows = [[model.variable, ...names.map((name) => (name.includes(",") ? `"${name}"` : name))]];
    rows.push(...t.map((time, j) => [time, ...names.map((_, row) => y[row][j])]));
    const href = URL.createObjectURL(new Blob(rows.map((row) => `${row}\n`), { type: "text/csv" }));
    Object.assign(document.createElement("a"), { href, download: `${model.name}_${part}.csv` }).click();
  };

WebAssembly.compile(Uint8Array.from(atob($("wasm").textContent), (letter) => letter.charCodeAt(0))).then(
  (compiled) => ((module = compiled), startWorker(), (onhashchange = readAddress)()),
  (error) => warn("solution", [`This browser cannot run the model: ${error.message}`]),
);
