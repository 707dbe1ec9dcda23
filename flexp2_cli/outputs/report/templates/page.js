// Sorting, filtering and choosing.

const compoundRows = [...byId("compounds").tBodies[0].rows];
const FILTERS = {
  all: () => true,
  review: ({ grade }) => grade === "doubtful" || grade === "poor",
  misfit: ({ poorFit }) => (view.sample === null ? poorFit.length > 0 : poorFit.includes(view.sample)),
  kept: (_, position) => study.quantities.reasons[position] === "",
  named: ({ name }) => name !== "",
  unknown: ({ name, grade }) => name === "" && grade !== "",
};

function sortBy(heading) {
  const body = heading.closest("table").tBodies[0];
  const descending = heading.getAttribute("aria-sort") === "ascending";
  for (const other of heading.parentNode.cells) other.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", descending ? "descending" : "ascending");
  const collator = new Intl.Collator("en", { numeric: true });
  const keyed = [...body.rows].map((row) => {
    const cell = row.cells[heading.cellIndex];
    return { row, key: cell.dataset.value ?? cell.textContent.trim(), numeric: "value" in cell.dataset };
  });
  keyed.sort((a, b) => {
    if (a.key === "" || b.key === "") return (a.key === "") - (b.key === ""); // empty cells go last either way
    return (descending ? -1 : 1) * (a.numeric ? a.key - b.key : collator.compare(a.key, b.key));
  });
  body.append(...keyed.map(({ row }) => row));
}

function filterCompounds() {
  const words = byId("search").value.toLowerCase().split(/\s+/).filter(Boolean);
  const choice = byId("show").value;
  const passes = FILTERS[choice] ?? (({ grade }) => grade === choice);
  compoundRows.forEach((row, position) => {
    const compound = study.compounds[position];
    const ions = row.querySelector(".ions").textContent.split(" ");
    const text = [compound.id, compound.name, study.quantities?.names[position], compound.kind, compound.grade, compound.reason].join(" ").toLowerCase();
    // A whole number means an ion, and one with a point a retention time.
    const holds = (word) => {
      if (/^\d+$/.test(word)) return ions.includes(word) || compound.name.includes(word);
      return text.includes(word) || ions.includes(word) || compound.time?.toFixed(3).startsWith(word);
    };
    row.hidden = !(passes(compound, position) && words.every(holds));
  });
  byId("count").textContent = `${compoundRows.filter((row) => !row.hidden).length} of ${compoundRows.length}`;
}

function showOnly(choice) {
  byId("show").value = choice;
  filterCompounds();
}

function draw() {
  compoundRows.forEach((row, position) => row.classList.toggle("chosen", position === view.compound));
  drawChromatogram();
  drawDetail();
  drawQuantities();
}

function openCompound(position) {
  Object.assign(view, { compound: position, interval: study.compounds[position].interval, hit: 0 });
  followCompound(position);
  draw();
  const list = byId("compounds").parentNode;
  const [row, box] = [compoundRows[position], list].map((node) => node.getBoundingClientRect());
  const outOfSight = row.top < box.top + row.height || row.bottom > Math.min(box.bottom, window.innerHeight);
  if (row.height && outOfSight) list.scrollTop += row.top - box.top - 100;
}

function openInterval(position) {
  Object.assign(view, { compound: null, interval: position });
  draw();
}

function highlightSample(sample) {
  view.sample = sample;
  byId("sample").value = sample ?? "";
  filterCompounds();
  drawDetail();
  drawQuantities();
}

function onRow(id, open) {
  byId(id).querySelector("tbody").addEventListener("click", (event) => {
    const row = event.target.closest("tr");
    if (row) open(Number(row.dataset.position));
  });
}

function onRowKey(event) {
  if (!event.target.matches("tr[tabindex]")) return;
  const rows = [...event.target.parentNode.rows].filter((row) => !row.hidden);
  const row = rows[rows.indexOf(event.target) + { Enter: 0, ArrowDown: 1, ArrowUp: -1 }[event.key]];
  if (!row) return;
  event.preventDefault();
  row.focus();
  if (event.key === "Enter" || row.closest("#compounds")) row.click();
}

for (const heading of document.querySelectorAll(".sortable th")) heading.addEventListener("click", () => sortBy(heading));
for (const button of document.querySelectorAll("[data-show]")) button.addEventListener("click", () => showOnly(button.dataset.show));
onRow("compounds", openCompound);
onRow("intervals", (position) => {
  openInterval(position);
  byId("detail").scrollIntoView();
});
onRow("samples", (sample) => {
  highlightSample(sample);
  showOnly(study.compounds.some(FILTERS.misfit) ? "misfit" : "all");
  byId("list").scrollIntoView();
});
if (study.unexplained.length) {
  onRow("unexplained", (position) => {
    zoomToPlace(study.unexplained[position].time);
    byId("chromatogram").parentNode.scrollIntoView();
  });
}
byId("target")?.addEventListener("change", ({ target }) => openCompound(compoundOfCurve(target.value)));
byId("search").addEventListener("input", filterCompounds);
byId("show").addEventListener("change", filterCompounds);
byId("sample").addEventListener("change", ({ target }) => highlightSample(target.value === "" ? null : Number(target.value)));
byId("magnify").addEventListener("change", drawChromatogram);
byId("zoom-out").addEventListener("click", () => zoomTo(null));
document.addEventListener("keydown", onRowKey);
window.addEventListener("resize", draw);

filterCompounds();
if (study.first !== null) openCompound(study.first);
else openInterval(study.intervals.length ? 0 : null);
