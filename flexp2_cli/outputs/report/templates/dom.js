// Small helpers for building the page. Text only ever enters it as text nodes, never as markup.

const byId = (id) => document.getElementById(id);
const study = JSON.parse(byId("data").textContent);
const view = { compound: null, interval: null, hit: 0, sample: null, ion: 0, zoom: null, isInTargets: false };
const sampleOrder = study.quantities?.sequence ?? [...study.samples.keys()];

const sampleName = (sample) => study.samples[sample] + (study.labels[sample] ? ` (${study.labels[sample]})` : "");
const nameOf = (position) => study.compounds[position].shownName;
const titleOf = (position) => `${study.compounds[position].id} ${nameOf(position)}`.trim();

// A window can be narrower than any chart for a moment, while it is resized or printed.
const chartWidth = (node) => Math.max(node.clientWidth, 280);

function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) node.addEventListener(name.slice(2), value);
    else node.setAttribute(name, value);
  }
  for (const child of children.flat(2)) if (child !== null && child !== false) node.append(child);
  return node;
}

function html(tag, attributes = {}, ...children) {
  return fill(document.createElement(tag), attributes, children);
}

function svg(tag, attributes = {}, ...children) {
  return fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

function button(label, onclick, attributes = {}) {
  return html("button", { type: "button", onclick, ...attributes }, label);
}

// Marks one row of the table in a box, and scrolls the box alone to it.
function markRow(box, at) {
  const row = box.querySelector("tbody").rows[at];
  box.querySelector("tr.chosen")?.classList.remove("chosen");
  if (!row) return;
  row.classList.add("chosen");
  if (box.contains(document.activeElement)) row.focus({ preventScroll: true });
  const [own, frame] = [row, box].map((node) => node.getBoundingClientRect());
  if (own.height && (own.top < frame.top + own.height || own.bottom > frame.bottom)) box.scrollTop += own.top - frame.top - frame.height / 3;
}

function smallTable(headings, rows, rowAttributes) {
  const cell = (value) => html("td", {}, value ?? "");
  return html("table", {},
    html("thead", {}, html("tr", {}, headings.map((heading) => html("th", {}, heading)))),
    html("tbody", {}, rows.map((row, position) => html("tr", rowAttributes(position), row.map(cell)))));
}

function legend(entries) {
  const entry = ([colour, label]) => html("span", {}, html("i", { style: `background:${colour}` }), label);
  return html("div", { class: "legend" }, entries.map(entry));
}

// The rows of a matrix stored by peak_data._pack.
function unpack({ columns, low, step, codes, zerosBefore = 0, zerosAfter = 0 }) {
  const bytes = atob(codes);
  return Array.from({ length: bytes.length / 2 / columns }, (_, row) => {
    const values = Array(zerosBefore + columns + zerosAfter).fill(0);
    for (let column = 0; column < columns; column++) {
      const at = 2 * (row * columns + column), code = bytes.charCodeAt(at) + 256 * bytes.charCodeAt(at + 1);
      values[zerosBefore + column] = code === 65535 ? NaN : low + step * code;
    }
    return values;
  });
}

function extent(values, low = Infinity, high = -Infinity) {
  for (const value of values) {
    if (!Number.isFinite(value)) continue;
    low = Math.min(low, value);
    high = Math.max(high, value);
  }
  if (low > high) return [0, 1];
  return [low, high > low ? high : low + 1];
}
