// What differs between the samples: the volcano plot, and the scores and loadings of the PCA.

const MOST_LABELS = 10, MOST_DIFFERENCES = 200;
const chance = (value) => (value < 0.001 ? value.toExponential(1) : String(Number(value.toPrecision(2))));

// `points` holds { position, x, y, colour, note, isLabelled }, the most telling first.
function compoundScatter(points, layout) {
  const chart = frame({ height: 280, ...layout }), taken = [];
  const dot = ({ position, x, y, colour, note }) => svg("circle", {
    class: "target", cx: chart.x(x), cy: chart.y(y), r: position === view.compound ? 6 : 3, fill: colour, opacity: 0.85,
    stroke: position === view.compound ? INK : "none", onclick: () => openNumber(position),
  }, svg("title", {}, `${titleOf(position)}: ${note}`));
  const label = ({ position, x, y }) => {
    const name = nameOf(position) || study.compounds[position].id, text = name.length > 24 ? `${name.slice(0, 23)}…` : name;
    const size = 6.2 * text.length, top = chart.y(y), left = chart.x(x) + 6 + size > chart.box.right ? chart.x(x) - 6 - size : chart.x(x) + 6;
    if (taken.length >= MOST_LABELS || taken.some((other) => Math.abs(other.top - top) < 12 && other.left < left + size && left < other.left + other.size)) return null;
    taken.push({ left, top, size });
    const isRight = left > chart.x(x);
    return fill(chart.text(isRight ? left : left + size, top + 3.5, isRight ? "start" : "end", text), { class: "target label", onclick: () => openNumber(position) }, []);
  };
  const named = [...points.filter(({ position }) => position === view.compound), ...points.filter(({ isLabelled, position }) => isLabelled && position !== view.compound).slice(0, 3 * MOST_LABELS)];
  fill(chart.root, {}, [svg("path", { class: "axis", "stroke-dasharray": "3 3", d: `M${chart.x(0)},${chart.box.top}V${chart.box.bottom}` }), [...points].reverse().map(dot), named.map(label)]);
  return chart;
}

function testedCompounds() {
  const { p } = study.quantities.differences;
  return [...p.keys()].filter((position) => p[position] !== null).sort((a, b) => p[a] - p[b]);
}

function differenceText(position) {
  const { foldChanges, p, q, notes } = study.quantities.differences;
  return [p[position] !== null && `fold change ${figure(foldChanges[position])}, p ${chance(p[position])}, q ${chance(q[position])}`, notes[position]].filter(Boolean).join("; ");
}

function drawVolcano() {
  const { groups, foldChanges, p, q, significant } = study.quantities.differences;
  const points = testedCompounds().filter((position) => foldChanges[position] > 0).map((position) => ({
    position, x: Math.log2(foldChanges[position]), y: -Math.log10(Math.max(p[position], 1e-300)), note: differenceText(position),
    isLabelled: q[position] < significant, colour: q[position] >= significant ? "#b9c2cc" : foldChanges[position] > 1 ? ORANGE : BLUE,
  }));
  const reach = Math.max(1, highest(points.map(({ x }) => Math.abs(x)))), isPair = groups.length === 2;
  const chart = compoundScatter(points, {
    width: chartWidth(byId("volcano")), xRange: padded([isPair ? -reach : 0, reach]), yRange: [0, 1.06 * Math.max(2, highest(points.map(({ y }) => y)))], label: "Volcano plot",
    xLabel: `log₂ fold change (${isPair ? `${shorten(groups[1], 24)} over ${shorten(groups[0], 24)}` : "highest group over lowest"}) across, −log₁₀ p up`,
  });
  const colours = isPair ? [[ORANGE, `higher in ${groups[1]}`], [BLUE, `higher in ${groups[0]}`]] : [[ORANGE, "differs"]];
  byId("volcano").replaceChildren(chart.root, legend([...colours, ["#b9c2cc", `q of ${significant} or more`]]));
}

function listDifferences() {
  const { foldChanges, p, q, notes, significant } = study.quantities.differences;
  const tested = testedCompounds(), found = tested.filter((position) => q[position] < significant), shown = found.slice(0, MOST_DIFFERENCES);
  const row = (position) => {
    const { grade, origin } = study.compounds[position];
    return [titleOf(position), html("span", { class: `badge ${grade}` }, origin ? `${grade}, ${origin}` : grade), figure(foldChanges[position]), chance(p[position]), chance(q[position]), notes[position]];
  };
  byId("differing-count").textContent = `${found.length} of ${tested.length} tested have q under ${significant}${found.length > shown.length ? `; the first ${shown.length} are listed` : ""}.`;
  if (shown.length) byId("differing").append(smallTable(["Compound", "Grade", "Fold change", "p", "q", "Note"], shown.map(row), (at) => ({ tabindex: 0, onclick: () => openNumber(shown[at]) })));
}

function drawScores() {
  const { scores: [across, up], explained } = study.quantities;
  const classes = colouredClasses().filter(([, , samples]) => samples.some((sample) => across[sample] !== null));
  if (!classes.length) return byId("pca").replaceChildren(html("p", { class: "hint" }, "It takes three samples and two peaks."));
  const chart = frame({
    width: chartWidth(byId("pca")), height: 280, xRange: padded(extent(across)), yRange: padded(extent(up)),
    xLabel: `Scores: PC1 (${percent(explained[0])}) across, PC2 (${percent(explained[1])}) up`, label: "Principal components",
  });
  const points = classes.flatMap(([name, colour, samples]) => samples.map((sample) => ({ sample, colour, note: name, x: across[sample] ?? NaN, y: up[sample] ?? NaN })));
  byId("pca").replaceChildren(addDots(chart, points), legend(classes.map(([name, colour]) => [colour, name])));
}

function drawLoadings() {
  const [across, up] = study.quantities.loadings ?? [[], []];
  const points = across.flatMap((x, position) => (x === null || up[position] === null ? [] : {
    position, x, y: up[position], colour: GRADE_COLOURS[study.compounds[position].grade] ?? GREY, note: `${x}, ${up[position]}`, isLabelled: true,
  })).sort((a, b) => Math.hypot(b.x, b.y) - Math.hypot(a.x, a.y));
  if (!points.length) return;
  const chart = compoundScatter(points, {
    width: chartWidth(byId("loadings")), xRange: padded(extent(across, 0, 0)), yRange: padded(extent(up, 0, 0)), xLabel: "Loadings: PC1 across, PC2 up", label: "Loadings",
  });
  chart.root.prepend(rule(chart, 0, "3 3"));
  byId("loadings").replaceChildren(chart.root, legend(Object.entries(GRADE_COLOURS).map(([grade, colour]) => [colour, grade])));
}
