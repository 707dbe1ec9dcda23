// Each quantified compound: its curve, and its number in every run.

const ALERT = "#c0341d", CHECK = "#009e73", LENT = "#5d3a9b";
const BELOW_DETECTION = 1; // its bit among the flags
const flagsOf = (bits) => Object.entries(study.quantities.flagNames).filter(([bit]) => bits & bit).map(([, name]) => name);
let listedTarget = null;

function compoundOfCurve(at) {
  const { targets, curves } = study.quantities;
  return targets[curves[at].target].compound;
}

// Of a compound's several curves, the one that served the chosen sample; or else the chosen one stays.
function followCompound() {
  const curves = study.quantities?.curves ?? [], own = [...curves.keys()].filter((at) => compoundOfCurve(at) === view.compound);
  const serving = own.filter((at) => view.sample === null || (curves[at].served?.includes(view.sample) ?? true));
  const fitting = serving.length ? serving : own;
  if (fitting.length && !fitting.includes(Number(byId("target").value))) byId("target").value = fitting[0];
}

function flagMarks(bits) {
  const { harmless } = study.quantities;
  return [[bits & ~harmless, "flag"], [bits & harmless, "hint"]].filter(([own]) => own).map(([own, style]) => html("span", { class: style }, flagsOf(own).join(", "), " "));
}

const areaName = ({ quantifier }) => (quantifier === null ? "Area" : `Area of m/z ${quantifier}`);

function valueText({ values, limits }, sample) {
  return values[sample] === null && limits[sample] !== null ? `< ${figure(limits[sample])}` : figure(values[sample]);
}

// For the line above the traces.
function concentrationFacts(position, sample) {
  return (study.quantities?.targets ?? []).flatMap((target) => {
    if (target.standardCompound === position && target.compound === compoundOfCurve(byId("target").value)) {
      return button(`internal standard of ${target.name}`, () => openNumber(target.compound, sample), { class: "link" });
    }
    if (target.compound !== position) return [];
    const value = valueText(target, sample), isAbsent = study.compounds[position].belowDetection.includes(sample);
    return [
      target.quantifier !== null && !isAbsent && html("b", {}, `${areaName(target)}: ${figure(target.areas[sample])}`),
      value !== "" && html("b", {}, target.unit ? `${value} ${target.unit}` : `Concentration ${value}`),
      ...flagMarks(target.flags[sample] & ~(isAbsent && BELOW_DETECTION)),
      target.standard !== "" && button(`over ${target.standard}`, () => openNumber(target.standardCompound, sample), { class: "link" }),
    ];
  });
}

function drawConcentrations() {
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
  const width = chartWidth(byId("curve"));
  byId("curve").replaceChildren(html("p", { class: "hint" }, target.reason), ...(target.slope === null ? [responseChart(target, width)] : curveCharts(target, width)));
  if (listedTarget !== curve.target) byId("amounts").replaceChildren(amountTable(target));
  listedTarget = curve.target;
  markRow(byId("amounts"), sampleOrder.indexOf(view.compound === null ? view.sample : shownSample()));
}

function responseChart(target, width) {
  const { responses, standard, compound } = target, colours = sampleColours(), { belowDetection } = study.compounds[compound];
  const chart = frame({
    width, height: 160, xRange: [0, sampleOrder.length + 1], yRange: padded(extent(responses, 0, 0)), label: "Responses",
    xLabel: `${areaName(target)}${standard && ` over that of ${standard}`} against the place in the sequence (hollow: below detection)`,
  });
  const points = sampleOrder.map((sample, at) => ({ sample, x: at + 1, y: responses[sample] ?? NaN, colour: colours.get(sample), hollow: belowDetection.includes(sample) }));
  return addDots(chart, points, compound);
}

function curvePoints(target) {
  const { types, dilutions } = study.quantities, served = target.served && new Set(target.served);
  const note = (level, miss) => `${figure(level)} ${target.unit}, off by ${miss.toFixed(1)}%`;
  const own = target.known.filter(([sample, level]) => level > 0 && (served?.has(sample) ?? true) && types[sample] !== "sample").map(([sample, level]) => {
    const flags = flagsOf(target.flags[sample]), miss = target.values[sample] === null ? NaN : 100 * (target.values[sample] / level - 1);
    const failed = flags.includes("failed standard") || flags.includes("failed check");
    return {
      sample, x: level / dilutions[sample], y: target.responses[sample] ?? NaN, miss, hollow: flags.includes("excluded"),
      colour: failed ? ALERT : types[sample] === "check" ? CHECK : BLUE, note: note(level, miss),
    };
  });
  const lent = target.lent.map(([x, y]) => {
    const above = y - target.intercept, found = (2 * above) / (target.slope + Math.sqrt(target.slope ** 2 + 4 * target.curvature * above));
    const miss = 100 * (found / x - 1);
    return { sample: null, x, y, miss, colour: LENT, note: `A standard of the stored calibration: ${note(x, miss)}` };
  });
  return [...lent, ...own];
}

function curveCharts(target, whole) {
  const points = curvePoints(target), width = whole / 2 - 5, [low, high] = extent([...points.map(({ x }) => x), target.lowest, target.highest]);
  const levels = Array.from({ length: 61 }, (_, at) => target.lowest + (at * (target.highest - target.lowest)) / 60);
  const line = levels.map((x) => target.intercept + (target.slope + target.curvature * x) * x);
  const curve = frame({
    width, height: 170, xRange: [0, 1.04 * high], yRange: padded(extent([...line, ...points.map(({ y }) => y)], 0, 0)),
    xLabel: `Response against concentration ${target.unit && `(${target.unit})`}`, label: "Calibration curve",
  });
  curve.root.append(svg("path", { class: "trace", d: linePath(curve, levels, line), stroke: GREY }));
  // Levels usually span decades, and the low ones are where curves fail.
  const reach = Math.min(Math.max(1.2 * study.quantities.tolerance, ...points.map(({ miss }) => 1.1 * Math.abs(miss) || 0)), 100);
  const residuals = frame({
    width, height: 170, xRange: padded([Math.log10(low) - 0.05, Math.log10(high) + 0.05]), yRange: [-reach, reach], xTicks: false,
    xLabel: "Residuals (%), on a logarithmic axis", label: "Residuals",
  });
  const marks = [...new Set(points.map(({ x }) => x))].sort((a, b) => a - b).map((x) => [residuals.x(Math.log10(x)), x]);
  const apart = marks.reduce((kept, mark) => (kept.length && mark[0] - kept.at(-1)[0] < 30 ? kept : [...kept, mark]), []);
  fill(residuals.root, {}, [
    rule(residuals, 0, ""), [-1, 1].map((side) => rule(residuals, side * study.quantities.tolerance, "3 3")),
    apart.map(([left, x]) => residuals.text(left, residuals.box.bottom + 14, "middle", figure(x))),
  ]);
  const used = [[BLUE, "standard"], [LENT, "standard of the stored calibration"], [CHECK, "check"], [ALERT, "failed"]].filter(([own]) => points.some(({ colour }) => colour === own));
  return [
    html("div", { class: "plots" },
      addDots(curve, points, target.compound),
      addDots(residuals, points.map((point) => ({ ...point, x: Math.log10(point.x), y: Math.min(Math.max(point.miss, -reach), reach) })), target.compound)),
    legend(points.some(({ hollow }) => hollow) ? [...used, ["transparent", "hollow: left out"]] : used),
  ];
}

function amountTable(target) {
  const { types } = study.quantities, { belowDetection } = study.compounds[target.compound];
  const nominal = new Map(target.known);
  const row = (sample) => {
    const value = target.values[sample], level = nominal.get(sample), limit = target.areaLimits[sample];
    const isAbsent = belowDetection.includes(sample) || limit !== null;
    return [
      study.samples[sample], study.labels[sample], types[sample],
      !isAbsent ? figure(target.areas[sample]) : limit === null ? "n.d." : `< ${figure(limit)}`, target.standard && !isAbsent ? figure(target.responses[sample]) : "",
      valueText(target, sample), value === null ? "" : `${figure(target.low[sample])}–${figure(target.high[sample])}`,
      figure(level), value !== null && level > 0 ? `${((100 * value) / level).toFixed(1)}%` : "", target.flags[sample] ? flagMarks(target.flags[sample]) : "",
    ];
  };
  const rows = sampleOrder.map(row), filled = (_, column) => rows.some((cells) => cells[column] !== "");
  const headings = ["Sample", "Label", "Type", areaName(target), "Response", target.unit || "Concentration", "95% interval", "Nominal", "Recovery", "Flags"];
  const shown = headings.map(filled), kept = (cells) => cells.filter((_, column) => shown[column]);
  return smallTable(kept(headings), rows.map(kept), (at) => ({ tabindex: 0, onclick: () => openNumber(target.compound, sampleOrder[at]) }));
}
