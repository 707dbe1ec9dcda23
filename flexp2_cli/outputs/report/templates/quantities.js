// What `quantify` adds: each peak's areas by group and order, and what its charts share.

const CLASS_COLOURS = [BLUE, ORANGE, "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#5d3a9b", "#8c510a"];
const TYPE_COLOURS = { qc: INK, blank: "#b9c2cc", standard: "#999933", check: "#882255" };

const figure = (value) => (value === null || value === undefined ? "" : GROUPED.format(value.toPrecision(4)));
const percent = (share) => `${(100 * share).toFixed(share < 0.1 ? 1 : 0)}%`;

function padded([low, high]) {
  return [low - 0.05 * (high - low), high + 0.05 * (high - low)];
}

// [name, colour, samples] for each class.
function colouredClasses() {
  const { classes, types } = study.quantities;
  return classes.map(([name, samples], at) => [name, TYPE_COLOURS[types[samples[0]]] ?? CLASS_COLOURS[at % CLASS_COLOURS.length], samples]);
}

const sampleColours = () => new Map(colouredClasses().flatMap(([, colour, samples]) => samples.map((sample) => [sample, colour])));

// `points` holds { x, y, sample, colour, hollow, note }. Those without a value are left out. A click opens that sample.
function addDots(chart, points, compound = view.compound) {
  const dot = ({ x, y, sample, colour, hollow, note }) => svg("circle", {
    cx: chart.x(x), cy: chart.y(y), r: sample !== null && sample === view.sample ? 6 : 3.2, stroke: colour, fill: hollow ? "white" : colour,
    ...(sample !== null && { class: "target", onclick: () => (compound === null ? chooseSample(sample) : openNumber(compound, sample)) }),
  }, svg("title", {}, sample === null ? note : `${sampleName(sample)}: ${note ?? figure(y)}`));
  return fill(chart.root, {}, points.filter(({ x, y }) => Number.isFinite(x) && Number.isFinite(y)).map(dot));
}

function rule(chart, y, dashes) {
  return svg("path", { class: "axis", d: `M${chart.box.left},${chart.y(y)}H${chart.box.right}`, "stroke-dasharray": dashes });
}

function qualityPart(position, width) {
  const { corrected, sequence, batches, blankRatios, qcSpreads, rawQcSpreads, dRatios, robustQcSpreads, robustDRatios, reasons } = study.quantities;
  const raw = study.compounds[position].areas, areas = corrected?.[position] ?? raw, classes = colouredClasses();
  const yRange = padded(extent([...raw, ...areas], 0, 0));
  const colourOf = sampleColours();
  const byOrder = frame({ width, height: 160, xRange: [0, sequence.length + 1], yRange, xLabel: "Place in the sequence", label: "Areas by injection order" });
  const changes = sequence.flatMap((sample, at) => (at && batches[sample] !== batches[sequence[at - 1]] ? [byOrder.x(at + 0.5)] : []));
  byOrder.root.append(svg("path", { class: "axis", "stroke-dasharray": "3 3", d: changes.map((x) => `M${x},${byOrder.box.top}V${byOrder.box.bottom}`).join("") }));
  const inOrder = (values, hollow) => sequence.map((sample, at) => ({ sample, hollow, x: at + 1, y: values[sample] ?? NaN, colour: colourOf.get(sample) }));
  const byGroup = frame({ width, height: 150, xRange: [0, classes.length], yRange, xTicks: false, xLabel: "", label: "Areas by group", footer: 20 });
  const roomy = width / classes.length > 50;
  fill(byGroup.root, {}, classes.map(([name], at) => roomy && byGroup.text(byGroup.x(at + 0.5), byGroup.box.bottom + 14, "middle", shorten(name, Math.floor(width / classes.length / 7)))));
  const grouped = classes.flatMap(([, colour, samples], at) => samples.map((sample, place) => (
    { sample, colour, x: at + 0.25 + (0.5 * (place + 0.5)) / samples.length, y: areas[sample] ?? NaN })));
  const facts = [
    blankRatios[position] !== null && `blank ratio ${blankRatios[position]}`,
    qcSpreads[position] !== null && `QC spread ${percent(qcSpreads[position])} (raw ${percent(rawQcSpreads[position])})`,
    dRatios[position] !== null && `D-ratio ${dRatios[position]}`,
    robustQcSpreads[position] !== null && `robust spread ${percent(robustQcSpreads[position])}`,
    robustDRatios[position] !== null && `robust D-ratio ${robustDRatios[position]}`,
  ];
  return [
    html("h3", {}, corrected ? "Corrected areas by injection order (hollow: raw)" : "Areas by injection order"),
    html("div", { id: "by-order" }, addDots(byOrder, [...(corrected ? inOrder(raw, true) : []), ...inOrder(areas, false)])),
    html("h3", {}, corrected ? "Corrected areas by group" : "Areas by group"),
    html("div", { id: "by-group" }, addDots(byGroup, grouped)),
    legend(classes.map(([name, colour]) => [colour, name])),
    study.quantities.differences && html("p", { id: "difference" }, `Between the groups: ${differenceText(position)}`),
    html("p", { id: "quality" }, facts.filter(Boolean).join(" · "), " ", html("span", { class: "flag" }, reasons[position] && `Not kept: ${reasons[position]}.`)),
  ];
}
