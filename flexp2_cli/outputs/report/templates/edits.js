// Corrections made in the page. They change no number here: `flexp2 run` reads them from edits.csv.

const COLUMNS = ["peak", "action", "value", "note"], MERGE_CHOICES = 8;
const edits = study.edits.map((edit) => ({ ...edit, isStored: true }));
const canEdit = document.body.dataset.result === "run";
let savedText = editsText();
const storedText = savedText;

function editsText() {
  // The apostrophe keeps a spreadsheet from running the text as a formula.
  const cell = (text) => `"${text.trim().replace(/^[=+\-@]/, "'$&").replaceAll('"', '""')}"`;
  return [COLUMNS.join(), ...edits.map((edit) => COLUMNS.map((column) => cell(edit[column])).join()), ""].join("\r\n");
}

const newEditsOf = (id) => edits.filter(({ peak, isStored }) => peak === id && !isStored);
const editText = ({ action, value }) => ({ name: value ? `name it ${value}` : "give it no name", merge: `merge into ${value}`, split: `split into ${value || 2}` })[action] ?? action;

// A new edit takes the place of those that it contradicts, unless they have been applied.
function addEdit(action, value = "") {
  const peak = study.compounds[view.compound].id;
  const rivals = { name: ["name"], accept: ["accept", "reject"], reject: ["accept", "reject", "merge", "split"] }[action] ?? ["reject", "merge", "split"];
  for (const edit of newEditsOf(peak)) if (rivals.includes(edit.action)) edits.splice(edits.indexOf(edit), 1);
  edits.push({ peak, action, value, note: "", rows: [], problem: "", isStored: false });
  editsChanged();
}

function removeEdit(edit) {
  edits.splice(edits.indexOf(edit), 1);
  editsChanged();
}

function editsChanged() {
  drawEdits();
  drawDetail();
}

function editPart(position) {
  const { id, time, grade, shownName: name } = study.compounds[position];
  const own = edits.filter(({ peak, rows }) => peak === id || rows.includes(id)).map((edit) => html("div", { class: "bar edit" },
    html("span", { class: "badge edited" }, `${edit.peak === id ? "" : `${edit.peak}: `}${editText(edit)}`), editState(edit), noteOf(edit), undoButton(edit)));
  if (!canEdit || grade === "") return own;
  const choice = (label, action, options) => html("select", { id: action, "aria-label": label, onchange: ({ target }) => addEdit(action, target.value) },
    html("option", { value: "" }, `${label}…`), options.map(([value, text]) => html("option", { value }, text)));
  const distance = (other) => Math.abs(study.compounds[other].time - time);
  const nearest = [...study.compounds.keys()].filter((other) => other !== position).sort((a, b) => distance(a) - distance(b)).slice(0, MERGE_CHOICES);
  const field = html("input", { id: "name", placeholder: "Name", "aria-label": "Name", value: newEditsOf(id).find(({ action }) => action === "name")?.value ?? name });
  const rename = () => addEdit("name", field.value.trim());
  field.addEventListener("keydown", ({ key }) => key === "Enter" && rename());
  return [
    html("div", { class: "bar", id: "editing" }, field, button("Name", rename), button("Accept", () => addEdit("accept")), button("Reject", () => addEdit("reject")),
      choice("Merge into", "merge", nearest.map((other) => [study.compounds[other].id, titleOf(other)])),
      choice("Split into", "split", Array.from({ length: study.mostParts - 1 }, (_, at) => [`${at + 2}`, `${at + 2} compounds`]))),
    ...own,
  ];
}

function editState({ isStored, problem }) {
  return html("span", { class: problem ? "flag" : "hint" }, problem || (isStored ? "applied" : "not applied yet"));
}

function noteOf(edit) {
  if (!canEdit) return edit.note;
  const oninput = ({ target }) => {
    edit.note = target.value;
    for (const other of document.querySelectorAll("input.note")) if (other.edit === edit && other !== target) other.value = edit.note;
    drawSaving();
  };
  return Object.assign(html("input", { class: "note", placeholder: "Note", "aria-label": "Note", value: edit.note, oninput }), { edit });
}

const undoButton = (edit) => canEdit && button("Remove", () => removeEdit(edit));

function drawEdits() {
  if (!byId("edits")) return;
  const peakCell = ({ peak, rows }) => {
    const position = study.compounds.findIndex(({ id }) => id === (rows[0] ?? peak));
    return position < 0 ? peak : button(peak, () => openNumber(position), { class: "link" });
  };
  const rows = edits.map((edit) => [peakCell(edit), editText(edit), noteOf(edit), editState(edit), undoButton(edit) || ""]);
  byId("edit-list").replaceChildren(edits.length ? smallTable(["Peak", "Edit", "Note", "State", ""], rows, () => ({})) : "");
  compoundRows.forEach((row, position) => {
    const planned = newEditsOf(study.compounds[position].id);
    row.querySelector(".planned").replaceChildren(...planned.map((edit) => html("span", { class: "badge edited", title: `Not applied yet: ${editText(edit)}` }, `${edit.action}*`)));
  });
  drawSaving();
}

function drawSaving() {
  if (!canEdit) return;
  const text = editsText(), folder = studyFolder(), path = (name) => `${folder}${folder.includes("\\") ? "\\" : "/"}${name}`;
  const quoted = (word) => (/^[\w./:-]+$/.test(word) ? word : `"${word}"`);
  byId("saving").hidden = text === storedText && text === savedText;
  byId("saved").textContent = text === savedText ? "The edits must be in" : "Unsaved edits. Save them as";
  byId("edits-path").textContent = path("edits.csv");
  byId("command").textContent = `flexp2 run --config ${quoted(path("settings.toml"))} -o ${quoted(folder)}`;
}

// Where the page lies, as the user's system writes it.
function studyFolder() {
  if (location.protocol !== "file:") return "STUDY";
  const path = location.pathname.replace(/\/[^/]*$/, "").replace(/(%[0-9a-f]{2})+/gi, (codes) => new URLSearchParams(`=${codes}`).get(""));
  if (location.host) return `//${location.host}${path}`.replaceAll("/", "\\");
  return /^\/[A-Za-z]:/.test(path) ? path.slice(1).replaceAll("/", "\\") : path;
}

async function saveEdits() {
  // Without the byte order mark, Excel would not take the file for UTF-8.
  const text = editsText(), file = new Blob(["\ufeff", text], { type: "text/csv" });
  try {
    const stream = await (await window.showSaveFilePicker({ suggestedName: "edits.csv" })).createWritable();
    await stream.write(file);
    await stream.close();
  } catch (error) {
    if (error.name === "AbortError") return;
    // Only some browsers let a page ask where to save.
    html("a", { href: URL.createObjectURL(file), download: "edits.csv" }).click();
  }
  savedText = text;
  drawSaving();
}

byId("save")?.addEventListener("click", saveEdits);
window.addEventListener("beforeunload", (event) => editsText() !== savedText && event.preventDefault());
