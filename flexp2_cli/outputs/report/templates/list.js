// The table of compounds: sorting, filtering and folding.

const compoundRows = [...byId("compounds").tBodies[0].rows];
const FILTERS = {
  main: ({ isFolded }) => !isFolded || byId("search").value.trim() !== "",
  all: () => true,
  review: ({ grade }) => grade === "doubtful" || grade === "poor",
  misfit: ({ poorFit }) => (view.sample === null ? poorFit.length > 0 : poorFit.includes(view.sample)),
  kept: (_, position) => study.quantities.reasons[position] === "",
  named: (_, position) => nameOf(position) !== "",
  unknown: ({ grade }, position) => nameOf(position) === "" && grade !== "",
  bleed: ({ origin }) => origin !== "",
  targets: ({ isTarget }) => isTarget,
  edited: ({ id, isEdited }) => isEdited || newEditsOf(id).length > 0,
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
    const text = [compound.id, compound.name, nameOf(position), compound.kind, compound.origin, compound.grade, compound.reason].join(" ").toLowerCase();
    // A whole number means an ion, and one with a point a retention time.
    const holds = (word) => {
      if (/^\d+$/.test(word)) return ions.includes(word) || compound.name.includes(word);
      return text.includes(word) || ions.includes(word) || compound.time?.toFixed(3).startsWith(word);
    };
    row.hidden = !(passes(compound, position) && words.every(holds));
  });
  byId("count").textContent = `${compoundRows.filter((row) => !row.hidden).length} of ${compoundRows.length}`;
  byId("unfold").hidden = choice !== "main" || words.length > 0;
  drawChromatogram();
}

function showOnly(choice) {
  byId("show").value = choice;
  filterCompounds();
}

// The largest area of each compound, or that in the chosen sample.
function listAreas() {
  byId("area-heading").textContent = view.sample === null ? "Top area" : "Area here";
  study.compounds.forEach((compound, position) => {
    const sample = view.sample ?? compound.areas.indexOf(highest(compound.areas)), cell = compoundRows[position].querySelector(".area");
    const isAbsent = sample < 0 || compound.belowDetection.includes(sample), area = isAbsent ? 0 : compound.areas[sample];
    cell.textContent = isAbsent ? "n.d." : area?.toExponential(2) ?? "";
    cell.dataset.value = area ?? "";
  });
}
