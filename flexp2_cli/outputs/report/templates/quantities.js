// What `quantify` adds: the curves and concentrations, each peak's areas by group and order, and the PCA.

const CLASS_COLOURS = [BLUE, ORANGE, "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#5d3a9b", "#8c510a"];
const TYPE_COLOURS = { qc: INK, blank: "#b9c2cc", standard: "#999933", check: "#882255" };
const ALERT = "#c0341d";

const figure = (value) => (value === null || value === undefined ? "" : Number(value.toPrecision(4)).toLocaleString("en", { maximumSignificantDigits: 4 }));
const percent = (share) => `${(100 * share).toFixed(share < 0.1 ? 1 : 0)}%`;
const flagsOf = (bits) => Object.entries(study.quantities.flagNames).filter(([bit]) => bits & bit).map(([, name]) => name);

function padded([low, high]) {
  return [low - 0.05 * (high - low), high + 0.05 * (high - low)];
}

// [name, colour, samples] for each class.
function colouredClasses() {
  const { classes, types } = study.quantities;
  return classes.map(([name, samples], at) => [name, TYPE_COLOURS[types[samples[0]]] ?? CLASS_COLOURS[at % CLASS_COLOURS.length], samples]);
}

// `points` holds { x, y, sample, colour, hollow, note }. Those without a value are left out.
function addDots(chart, points) {
  const dot = ({ x, y, sample, colour, hollow, note }) => svg("circle", {
    class: "target", cx: chart.x(x), cy: chart.y(y), r: sample === view.sample ? 6 : 3.2, stroke: colour,
    fill: hollow ? "white" : colour, onclick: () => highlightSample(sample === view.sample ? null : sample),
  }, svg("title", {}, `${study.samples[sample]}: ${note ?? figure(y)}`));
  return fill(chart.root, {}, points.filter(({ x, y }) => Number.isFinite(x) && Number.isFinite(y)).map(dot));
}

function rule(chart, y, dashes) {
  return svg("path", { class: "axis", d: `M${chart.box.left},${chart.y(y)}H${chart.box.right}`, "stroke-dasharray": dashes });
}

function compoundOfCurve(at) {
  const { targets, curves } = study.quantities;
  return targets[curves[at].target].compound;
}

// Of a compound's several curves, the chosen one stays.
function followCompound(position) {
  const at = study.quantities?.curves.findIndex((_, own) => compoundOfCurve(own) === position) ?? -1;
  if (at >= 0 && compoundOfCurve(byId("target").value) !== position) byId("target").value = at;
}

function drawQuantities() {
  if (!study.quantities) return;
  drawScores();
  const curve = study.quantities.curves[byId("target")?.value];
  if (!curve) return;
  const target = { ...study.quantities.targets[curve.target], ...curve };
  const facts = [
    target.curve && `${target.curve}, weights ${target.weighting}`, target.standard && `over ${target.standard}`,
    target.r2 !== null && `r² ${target.r2.toFixed(4)}`, target.lod !== null && `LOD ${target.lod}, LOQ ${target.loq} ${target.unit}`,
  ];
  byId("curve-facts").replaceChildren(
    html("span", { class: `badge ${{ pass: "good", fail: "poor" }[target.verdict]}` }, target.verdict === "none" ? "no curve" : target.verdict),
    ` ${facts.filter(Boolean).join(" · ")}`);
  byId("curve").replaceChildren(html("p", { class: "hint" }, target.reason), ...(target.slope === null ? [] : curveCharts(target, chartWidth(byId("curve")))));
  byId("amounts").replaceChildren(amountTable(target));
}

function curveCharts(target, width) {
  const { types, dilutions } = study.quantities, served = target.served && new Set(target.served);
  const points = target.known.filter(([sample, level]) => level > 0 && (served?.has(sample) ?? true) && types[sample] !== "sample").map(([sample, level, response]) => {
    const flags = flagsOf(target.flags[sample]), miss = target.values[sample] === null ? NaN : 100 * (target.values[sample] / level - 1);
    const failed = flags.includes("failed standard") || flags.includes("failed check");
    return {
      sample, x: level / dilutions[sample], y: response ?? NaN, miss, hollow: flags.includes("excluded"),
      colour: failed ? ALERT : types[sample] === "check" ? "#009e73" : BLUE, note: `${figure(level)} ${target.unit}, off by ${miss.toFixed(1)}%`,
    };
  });
  const [low, high] = extent([...points.map(({ x }) => x), target.lowest, target.highest]);
  const levels = Array.from({ length: 61 }, (_, at) => target.lowest + (at * (target.highest - target.lowest)) / 60);
  const line = levels.map((x) => target.intercept + (target.slope + target.curvature * x) * x);
  const curve = frame({
    width, height: 200, xRange: [0, 1.04 * high], yRange: padded(extent([...line, ...points.map(({ y }) => y)], 0, 0)),
    xLabel: `Response against concentration ${target.unit && `(${target.unit})`}`, label: "Calibration curve",
  });
  curve.root.append(svg("path", { class: "trace", d: linePath(curve, levels, line), stroke: GREY }));
  // Levels usually span decades, and the low ones are where curves fail.
  const reach = Math.min(Math.max(1.2 * study.quantities.tolerance, ...points.map(({ miss }) => 1.1 * Math.abs(miss) || 0)), 100);
  const residuals = frame({
    width, height: 135, xRange: padded([Math.log10(low) - 0.05, Math.log10(high) + 0.05]), yRange: [-reach, reach], xTicks: false,
    xLabel: "Residuals (%) against concentration, on a logarithmic axis", label: "Residuals",
  });
  const marks = [...new Set(points.map(({ x }) => x))].sort((a, b) => a - b).map((x) => [residuals.x(Math.log10(x)), x]);
  const apart = marks.reduce((kept, mark) => (kept.length && mark[0] - kept.at(-1)[0] < 30 ? kept : [...kept, mark]), []);
  fill(residuals.root, {}, [
    rule(residuals, 0, ""), [-1, 1].map((side) => rule(residuals, side * study.quantities.tolerance, "3 3")),
    apart.map(([left, x]) => residuals.text(left, residuals.box.bottom + 14, "middle", figure(x))),
  ]);
  return [
    addDots(curve, points),
    addDots(residuals, points.map((point) => ({ ...point, x: Math.log10(point.x), y: Math.min(Math.max(point.miss, -reach), reach) }))),
    legend([[BLUE, "standard"], ["#009e73", "check"], [ALERT, "failed"], ["transparent", "hollow: left out"]]),
  ];
}

function amountTable(target) {
  const { types, sequence } = study.quantities;
  const nominal = new Map(target.known.map(([sample, level]) => [sample, level]));
  const row = (sample) => {
    const value = target.values[sample], level = nominal.get(sample);
    return [
      study.samples[sample], types[sample], figure(value), value === null ? "" : `${figure(target.low[sample])} – ${figure(target.high[sample])}`,
      figure(level), value !== null && level > 0 ? `${((100 * value) / level).toFixed(1)}%` : "", flagsOf(target.flags[sample]).join(", "),
    ];
  };
  const choose = (at) => ({ class: sequence[at] === view.sample ? "chosen" : "" });
  return smallTable(["Sample", "Type", target.unit || "Concentration", "95% interval", "Nominal", "Recovery", "Flags"], sequence.map(row), choose);
}

function qualityPart(position, width) {
  const { corrected, sequence, batches, blankRatios, qcSpreads, rawQcSpreads, dRatios, robustQcSpreads, robustDRatios, reasons } = study.quantities;
  const raw = study.compounds[position].areas, areas = corrected?.[position] ?? raw, classes = colouredClasses();
  const yRange = padded(extent([...raw, ...areas], 0, 0));
  const colourOf = new Map(classes.flatMap(([, colour, samples]) => samples.map((sample) => [sample, colour])));
  const byOrder = frame({ width, height: 160, xRange: [0, sequence.length + 1], yRange, xLabel: "Place in the sequence", label: "Areas by injection order" });
  const changes = sequence.flatMap((sample, at) => (at && batches[sample] !== batches[sequence[at - 1]] ? [byOrder.x(at + 0.5)] : []));
  byOrder.root.append(svg("path", { class: "axis", "stroke-dasharray": "3 3", d: changes.map((x) => `M${x},${byOrder.box.top}V${byOrder.box.bottom}`).join("") }));
  const inOrder = (values, hollow) => sequence.map((sample, at) => ({ sample, hollow, x: at + 1, y: values[sample] ?? NaN, colour: colourOf.get(sample) }));
  const byGroup = frame({ width, height: 150, xRange: [0, classes.length], yRange, xTicks: false, xLabel: "", label: "Areas by group", footer: 20 });
  const roomy = width / classes.length > 50;
  fill(byGroup.root, {}, classes.map(([name], at) => roomy && byGroup.text(byGroup.x(at + 0.5), byGroup.box.bottom + 14, "middle", shorten(name))));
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
    html("p", { id: "quality" }, facts.filter(Boolean).join(" · "), " ", html("span", { class: "flag" }, reasons[position] && `Not kept: ${reasons[position]}.`)),
  ];
}

function drawScores() {
  const { scores: [across, up], explained } = study.quantities;
  const classes = colouredClasses().filter(([, , samples]) => samples.some((sample) => across[sample] !== null));
  if (!classes.length) return byId("pca").replaceChildren(html("p", { class: "hint" }, "It takes three samples and two peaks."));
  const chart = frame({
    width: chartWidth(byId("pca")), height: 300, xRange: padded(extent(across)), yRange: padded(extent(up)),
    xLabel: `PC1 (${percent(explained[0])}) across, PC2 (${percent(explained[1])}) up`, label: "Principal components",
  });
  const points = classes.flatMap(([name, colour, samples]) => samples.map((sample) => ({ sample, colour, note: name, x: across[sample] ?? NaN, y: up[sample] ?? NaN })));
  byId("pca").replaceChildren(addDots(chart, points), legend(classes.map(([name, colour]) => [colour, name])));
}
