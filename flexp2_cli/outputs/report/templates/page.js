// Choosing a compound and a sample, by mouse and by key.

function draw() {
  drawTraces();
  markRow(byId("compounds").parentNode, [...byId("compounds").tBodies[0].rows].indexOf(compoundRows[view.compound]));
  drawChromatogram();
  drawDetail();
  if (!study.quantities) return;
  drawConcentrations();
  drawScores();
  drawLoadings();
  if (study.quantities.differences) drawVolcano();
}

function setSample(sample) {
  view.sample = sample;
  listAreas();
  if (byId("show").value === "misfit") filterCompounds();
}

function openCompound(position, sample = view.sample) {
  if (position !== view.compound) Object.assign(view, { compound: position, interval: study.compounds[position].interval, hit: 0, ion: 0 });
  if (sample !== view.sample) setSample(sample);
  followCompound();
  draw();
}

// Also brings its traces into sight.
function openNumber(position, sample = view.sample) {
  openCompound(position, sample);
  revealDetail();
}

function revealDetail() {
  const panel = byId("detail");
  panel.scrollTop = 0;
  if (getComputedStyle(panel).position !== "sticky") panel.scrollIntoView();
}

function openInterval(position) {
  Object.assign(view, { compound: null, interval: position });
  draw();
}

function chooseSample(sample) {
  setSample(sample);
  followCompound();
  draw();
}

function openSample(sample) {
  const worst = study.compounds.findIndex(({ poorFit, grade }) => grade !== "" && poorFit.includes(sample));
  if (worst < 0) chooseSample(sample);
  else openCompound(worst, sample);
  showOnly(worst < 0 ? firstFilter : "misfit");
  byId("list").scrollIntoView({ block: "nearest" });
}

function stepSample(step) {
  const sample = sampleOrder[sampleOrder.indexOf(shownSample()) + step];
  if (sample !== undefined) chooseSample(sample);
}

// Through the quantified compounds after a click among them, and otherwise through the list as it is shown.
function stepCompound(step) {
  const rows = [...byId("compounds").tBodies[0].rows].filter((row) => !row.hidden || row === compoundRows[view.compound]);
  const order = view.isInTargets ? [...new Set(study.quantities.targets.map(({ compound }) => compound))] : rows.map((row) => Number(row.dataset.position));
  const position = order[order.indexOf(view.compound) + step];
  if (position !== undefined) openCompound(position);
}

function onKey(event) {
  const { target, key } = event, step = { ArrowLeft: -1, ArrowRight: 1, ArrowUp: -1, ArrowDown: 1 }[key];
  if (event.altKey || event.ctrlKey || event.metaKey || target.matches("input:not([type=checkbox]), select")) return;
  const row = target.matches("tr[tabindex]") ? target : null;
  if (row && key === "Enter") return row.click();
  if (!step) return;
  event.preventDefault();
  if (key === "ArrowLeft" || key === "ArrowRight") return stepSample(step);
  if (!row || row.closest("#compounds, #amounts, #hits")) return stepCompound(step);
  const next = row.parentNode.rows[row.sectionRowIndex + step];
  next?.focus();
  if (row.closest("#differing")) next?.click();
}

function onRow(id, open) {
  byId(id)?.querySelector("tbody").addEventListener("click", (event) => {
    const row = event.target.closest("tr");
    if (row) open(Number(row.dataset.position));
  });
}

function followLink({ compound, sample }) {
  const number = (text) => (text === undefined ? null : Number(text));
  if (compound === undefined) openSample(number(sample));
  else openNumber(number(compound), number(sample));
}

const on = (id, event, act) => byId(id)?.addEventListener(event, act);
const firstFilter = byId("show").value;

for (const heading of document.querySelectorAll(".sortable th")) heading.addEventListener("click", () => sortBy(heading));
for (const badge of document.querySelectorAll("[data-show]")) {
  badge.addEventListener("click", () => {
    showOnly(badge.dataset.show);
    byId("list").scrollIntoView({ block: "nearest" });
  });
}
for (const link of document.querySelectorAll("#attention button.link")) link.addEventListener("click", () => followLink(link.dataset));
onRow("compounds", openNumber);
onRow("intervals", (position) => {
  openInterval(position);
  revealDetail();
});
onRow("samples", openSample);
onRow("unexplained", (position) => {
  zoomToPlace(study.unexplained[position].time);
  byId("chromatogram").parentNode.scrollIntoView();
});
on("overview", "pointerdown", ({ target }) => (view.isInTargets = Boolean(target.closest("#concentrations"))));
on("target", "change", ({ target }) => {
  const { served } = study.quantities.curves[target.value];
  openCompound(compoundOfCurve(target.value), served && !served.includes(view.sample) ? null : view.sample);
});
on("search", "input", filterCompounds);
on("show", "change", filterCompounds);
on("sample", "change", ({ target }) => chooseSample(Number(target.value)));
on("previous", "click", () => stepSample(-1));
on("next", "click", () => stepSample(1));
on("largest", "click", () => chooseSample(null));
on("trace-options", "change", drawTraces);
on("magnify", "change", drawChromatogram);
on("zoom-out", "click", () => zoomTo(null));
document.addEventListener("keydown", onKey);
window.addEventListener("resize", draw);

fill(byId("sample"), {}, sampleOrder.map((sample) => html("option", { value: sample }, sampleName(sample))));
if (study.quantities?.differences) listDifferences();
view.isInTargets = Boolean(byId("concentrations"));
listAreas();
drawEdits();
filterCompounds();
if (study.first) openCompound(study.first.compound, study.first.sample);
else openInterval(study.intervals.length ? 0 : null);
