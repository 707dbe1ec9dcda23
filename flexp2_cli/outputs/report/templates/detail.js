// The panel of one compound, or of one interval.

const CROWDED = 8; // components, beyond which their common chart needs the whole width

const intervalTitle = ({ start, end, name }) => `${start.toFixed(3)}–${end.toFixed(3)} min${name ? ` (${name})` : ""}`;

function drawDetail() {
  const width = chartWidth(byId("more"));
  const compound = study.compounds[view.compound], interval = study.intervals[view.interval];
  const model = interval?.model;
  const colour = (compound && model?.components[compound.component]?.colour) || BLUE;
  const heading = compound ? [...compoundHeading(compound), ...editPart(view.compound)] : intervalHeading(interval);
  const parts = [
    compound && study.samples.length ? areaPart(compound, width) : [],
    compound ? spectrumPart(compound, colour, width) : [],
    compound && study.quantities ? qualityPart(view.compound, width) : [],
    model ? [...profilePart(model, compound, width), ...rankPart(interval)] : [],
    !model && document.body.dataset.result !== "apply" && html("p", { class: "hint" }, "This result holds no elution profiles here."),
  ];
  byId("heading").replaceChildren(html("div", {}, heading));
  byId("more").replaceChildren(html("div", {}, parts));
}

function compoundHeading(compound) {
  const facts = [
    compound.time !== null && `${compound.time.toFixed(3)} min`,
    compound.retentionIndex !== null && `retention index ${Math.round(compound.retentionIndex)}`,
    compound.signalToNoise !== null && `signal-to-noise ${compound.signalToNoise}`,
    compound.selectiveIon !== null && `selective ion ${compound.selectiveIon}`,
  ];
  return [
    html("div", { class: "bar" },
      html("h2", {}, titleOf(view.compound)),
      compound.isTarget && html("span", { class: "badge" }, "target"),
      compound.origin !== "" && html("span", { class: "badge" }, compound.origin),
      compound.kind !== "peak" && html("span", { class: "badge" }, compound.kind),
      html("span", { class: "hint" }, facts.filter(Boolean).join(" · "))),
    html("p", { id: "grade" },
      compound.grade !== "" && html("span", { class: `badge ${compound.grade}` }, compound.grade), " ", compound.reason),
    compound.factorError !== null && html("p", { id: "factor", class: "hint" },
      `Its areas share a factor that is uncertain by ${percent(compound.factorError)}, which cancels between samples.`),
    compound.kind === "cut-off" && html("p", { class: "flag" }, "This peak does not fall to the baseline within the interval, so its areas may be too low or too high."),
  ];
}

function intervalHeading(interval) {
  if (!interval) return html("h2", {}, "No compound was found");
  return [html("h2", {}, `Interval ${intervalTitle(interval)}`), html("p", { class: "flag" }, interval.failure)];
}

function componentLabel({ kind }, component) {
  const compound = study.compounds.find((other) => other.interval === view.interval && other.component === component);
  if (!compound) return kind === "baseline" || kind === "noise" ? kind : `${kind}, not listed from this interval`;
  return kind === "peak" ? compound.id : `${compound.id} ${kind}`;
}

function profilePart(model, compound, width) {
  const panel = (title, layers, share) => html("div", {}, html("h3", {}, title), profileChart(model, layers, width * share - 7, title));
  const own = compound && model.components[compound.component];
  const crowded = model.components.length > CROWDED;
  const columns = 1 + Number(Boolean(own)) + Number(!crowded);
  const all = panel("All components", model.components, crowded ? 1 : 1 / columns);
  const partial = model.samples.length < model.sampleCount;
  return [
    html("div", { id: "profiles", class: "plots", style: `grid-template-columns:repeat(${columns},minmax(0,1fr))` },
      own ? panel("Its elution profiles", [own], 1 / columns) : null,
      !crowded && all,
      panel("Raw total ion current", [{ colour: "#4a5560", traces: model.raw }], 1 / columns)),
    crowded && all,
    legend(model.components.map((component, position) => [component.colour, componentLabel(component, position)])),
    partial && html("p", { class: "hint" }, `Profiles are drawn for ${model.samples.length} of the ${model.sampleCount} samples.`),
  ];
}

function spectrumPart(compound, colour, width) {
  const hit = compound.hits[view.hit];
  const accepted = hit?.name === compound.name;
  const title = hit ? `Spectrum, mirrored against ${hit.name}${accepted ? "" : " (not accepted)"}` : "Spectrum";
  const naming = ({ name }) => (canEdit ? [button("Use this name", () => addEdit("name", name))] : []);
  const rows = compound.hits.map((one) => [one.name, one.match, one.reverseMatch, one.retentionIndex, one.library, ...naming(one)]);
  const choose = (position) => ({
    class: position === view.hit ? "chosen" : "",
    tabindex: 0,
    onclick: () => {
      view.hit = position;
      drawDetail();
    },
  });
  return [
    html("h3", {}, title),
    html("div", { id: "spectrum" }, spectrumChart(compound.spectrum, hit?.spectrum, [colour, INK], width)),
    rows.length > 0 && html("div", { id: "hits", class: "scroll" }, smallTable(["Hit", "Match", "Reverse", "RI", "Library", ...(canEdit ? [""] : [])], rows, choose)),
  ];
}

function areaPart(compound, width) {
  const hasErrors = compound.errors.some((error) => error !== null);
  const poor = compound.poorFit.map(sampleName);
  return [
    html("h3", {}, `Areas by sample (counts × seconds${hasErrors ? ", ± one standard error" : ""})`),
    html("div", { id: "areas" }, areaChart(compound, width)),
    legend([[BLUE, "detected"], [GREY, "below detection"], [ORANGE, "fits badly"]]),
    poor.length > 0 && html("p", { class: "flag" }, `Fits badly in ${poor.slice(0, 12).join(", ")}${poor.length > 12 ? ` and ${poor.length - 12} more` : ""}`),
  ];
}

function rankPart(interval) {
  const { evidence, rankReason, explainedVariance, refinement, warnings } = interval.model;
  // A measure that no rank has gets no column.
  const filled = (_, column) => evidence.some((row) => row[column] !== null);
  const headings = ["Rank", ...study.rankMeasures, "Verdict"].filter(filled);
  const chosen = (row) => ({ class: evidence[row][0] === interval.rank ? "chosen" : "" });
  return [
    html("h3", {}, `Evidence for rank ${interval.rank} in ${intervalTitle(interval)}`),
    html("p", {}, rankReason),
    html("div", { id: "evidence", class: "scroll" }, smallTable(headings, evidence.map((row) => row.filter(filled)), chosen)),
    html("p", { id: "advice" }, "If you disagree with the rank, which counts the baseline too, ", rankAdvice(interval)),
    html("ul", { class: "hint" },
      explainedVariance !== null && html("li", {}, `Explained variance ${(100 * explainedVariance).toFixed(3)}%`),
      refinement !== "" && html("li", {}, refinement),
      warnings.map((warning) => html("li", { class: "flag" }, warning))),
  ];
}

function rankAdvice({ start, end, bridge }) {
  const code = (text) => html("code", {}, text);
  if (document.body.dataset.result === "fit") return ["repeat the command with ", code("--rank N --force"), "."];
  const row = bridge ? `a new row from ${start} to ${end} (flexp2 added this interval itself)` : `the row that starts at ${start}`;
  return [
    "open ", code("intervals.csv"), " in the result folder, put your rank in the ", code("rank"), ` column of ${row}, and repeat the `,
    code("flexp2 run"), " command. Only this interval is fitted again.",
  ];
}
