// The raw ions under a number: one sample's, or one ion in many samples side by side.

const SIDE_BY_SIDE = 48, NEIGHBOUR = "#e69f00", FIT = "#c0341d", BACKGROUND = "#d9dee4", OWN = "#8fc1e3";
const sum = (...layers) => layers[0].map((_, at) => layers.reduce((total, layer) => total + layer[at], 0));
const highest = (values) => values.reduce((top, value) => (value > top ? value : top), 0);
let latestRequest = null;

// Until one is chosen, the sample that holds the most of the compound.
function shownSample() {
  const areas = study.compounds[view.compound]?.areas ?? [];
  return view.sample ?? Math.max(areas.indexOf(highest(areas)), 0);
}

async function drawTraces() {
  const panel = byId("traces"), compound = study.compounds[view.compound], request = (latestRequest = {});
  byId("evidence-bar").hidden = panel.hidden = !compound || !study.samples.length;
  if (panel.hidden) return;
  const sample = shownSample(), together = byId("together").checked;
  byId("sample").value = sample;
  byId("numbers").replaceChildren(...numbersOf(view.compound, sample));
  byId("trace-options").hidden = !study.traces.length;
  byId("same-scale").parentNode.hidden = !together;
  // The old traces go at once, but keep their room, so that nothing jumps.
  panel.style.minHeight = `${panel.offsetHeight}px`;
  panel.replaceChildren();
  delete panel.dataset.shown;
  const width = chartWidth(panel);
  const parts = await (together ? sideBySide : oneSample)(view.compound, sample, width).catch((error) => [html("p", { class: "flag" }, `The traces cannot be shown: ${error.message}`)]);
  if (request !== latestRequest) return;
  fill(panel, { style: "", "data-shown": `${view.compound} ${sample}` }, parts);
}

function numbersOf(position, sample) {
  const compound = study.compounds[position];
  return [
    html("b", {}, `Area ${areaText(compound, sample)}`),
    compound.poorFit.includes(sample) && html("span", { class: "flag" }, "fits badly"),
    ...concentrationFacts(position, sample),
    study.sampleFlags[sample] && html("span", { class: "caution" }, `Run: ${study.sampleFlags[sample]}`),
  ].filter(Boolean);
}

function whyNoTrace(position, sample) {
  const { areas, grade } = study.compounds[position];
  if (areas[sample] === null) return "This run was not measured for this compound.";
  if (grade === "") return "This component is no compound. It is the background in the traces of the others.";
  return `This result has no raw traces${study.traces.length ? " of this number" : ""}. ${study.traceAdvice}`;
}

async function oneSample(position, sample, width) {
  const trace = await loadTrace(position, sample);
  if (!trace) return [html("p", { class: "hint" }, whyNoTrace(position, sample))];
  const columns = Math.min(trace.ions.length, width > 1000 || trace.ions.length > 8 ? 4 : 2);
  const panel = (ion, at) => html("div", { class: "ion" },
    html("div", { class: "caption" }, html("b", {}, `m/z ${ion.mz}`), ` ${ionFacts(position, sample, trace, ion).join(" · ")}`),
    ionChart(trace, ion, { width: width / columns - 6, height: 132, top: topOf(trace, ion), onclick: () => showIon(at) }, position));
  return [
    html("div", { class: "plots", style: `grid-template-columns:repeat(${columns},minmax(0,1fr))` }, trace.ions.map(panel)),
    traceLegend(trace.ions),
    html("h3", {}, `Raw spectrum at ${trace.times[trace.apex].toFixed(3)} min, over the resolved one`),
    html("div", { id: "apex" }, apexChart(trace.spectrum, study.compounds[position].spectrum, width)),
    legend([[INK, "raw"], [NEIGHBOUR, "of that, neighbours and background"], [BLUE, "resolved"]]),
  ];
}

function ionFacts(position, sample, { apex }, { mz, own, neighbours, background }) {
  const { selectiveIon, listedIons, belowDetection } = study.compounds[position];
  const listed = listedIons.find((ion) => ion.channel === mz), area = listed?.areas[sample] ?? null, first = listedIons[0]?.areas[sample];
  const isDetected = !belowDetection.includes(sample), whole = own[apex] + Math.max(neighbours[apex] + background[apex], 0);
  return [
    listed?.role ?? (mz === selectiveIon && "selective"),
    isDetected && area !== null && (listed === listedIons[0] || !(first > 0) ? `area ${shortCount(area)}` : `ratio ${Number((area / first).toPrecision(3))}`),
    isDetected && own[apex] > 0 && `${Math.round((100 * own[apex]) / whole)}% its own`,
  ].filter(Boolean);
}

// A far larger neighbour may leave the chart, so that the compound can be seen. Nothing is magnified below the noise.
function topOf({ apex, noise, threshold }, { raw, own, neighbours, background }) {
  const all = [...raw, ...sum(own, neighbours, background)], tallest = highest(own);
  const under = all.filter((_, at) => Math.abs((at % raw.length) - apex) <= 2 || own[at % raw.length] > 0.5 * tallest);
  const top = byId("whole-height").checked ? highest(all) : Math.min(highest(all), 2 * highest(under));
  return Math.max(top, 2 * threshold, 3 * noise) || 1;
}

function ionChart({ times, apex, threshold }, { mz, raw, saturated, own, neighbours, background }, { width, height, top, xRange = extent(times), onclick }, position = null) {
  const low = extent(raw, 0, 0)[0], isSmall = position === null;
  const chart = frame({ width, height, xRange, yRange: [low, 1.1 * top], xLabel: "", footer: 19, label: `m/z ${mz}`, isSmall });
  const { left, right, top: upper, bottom } = chart.box, floor = times.map(() => 0);
  const line = (name, values, stroke, more) => svg("path", { class: `trace ${name}`, d: linePath(chart, times, values), stroke, ...more });
  const band = (name, lower, higher, colour) => svg("path", {
    class: name, fill: colour, d: `${linePath(chart, [...times, ...[...times].reverse()], [...higher, ...[...lower].reverse()])}Z`,
  });
  const dots = (name, values, stroke, size) => svg("path", {
    class: name, d: linePath(chart, times, values).replace(/[ML]([^ML]+)/g, "M$1h0"), stroke, "stroke-width": size, "stroke-linecap": "round",
  });
  const inside = svg("svg", { x: left, y: upper, width: right - left, height: bottom - upper + 2, viewBox: `${left} ${upper} ${right - left} ${bottom - upper + 2}` },
    band("background", floor, background, BACKGROUND),
    band("own", background, sum(background, own), OWN),
    svg("path", { class: "axis", d: `M${chart.x(times[apex])},${upper}V${bottom}`, "stroke-dasharray": "2 3" }),
    threshold > 0.05 * top && fill(rule(chart, threshold, "1 3"), {}, [svg("title", {}, "The instrument's threshold: smaller readings were stored as zero")]),
    highest(neighbours) > 0.005 * top && line("neighbours", sum(background, neighbours), NEIGHBOUR, { "stroke-width": 1.5 }),
    line("fit", sum(background, neighbours, own), FIT),
    line("joins", raw, INK, { opacity: 0.3, "stroke-width": 0.7 }),
    dots("raw", raw, INK, isSmall || times.length > 120 ? 1.8 : 3),
    saturated.includes(1) && dots("saturated", raw.map((count, at) => (saturated[at] ? count : NaN)), UNEXPLAINED_COLOUR, 6));
  return fill(chart.root, onclick ? { class: "target", onclick } : {}, [inside, !isSmall && neighbourMarks(chart, position, times, apex, mz)]);
}

// The listed compounds that have this ion and are in this run, at their usual distance from this one.
function neighbourMarks({ x, box }, position, times, apex, mz) {
  const shift = times[apex] - study.compounds[position].time, sample = shownSample();
  return study.compounds.flatMap((other, place) => {
    const time = other.time + shift;
    if (place === position || other.grade === "" || !(time > times[0] && time < times.at(-1))) return [];
    if (!other.spectrum.mz.includes(mz) || other.areas[sample] === null || other.belowDetection.includes(sample)) return [];
    const onclick = (event) => {
      event.stopPropagation();
      openNumber(place, sample);
    };
    return svg("path", { class: "target neighbour", d: `M${x(time)},${box.top}l-4,-7h8z`, fill: NEIGHBOUR, onclick }, svg("title", {}, `Neighbour: ${titleOf(place)}`));
  });
}

function traceLegend(ions) {
  const entries = [[INK, "raw"], [FIT, "fit"], [OWN, "this compound"], [NEIGHBOUR, "neighbours"], [BACKGROUND, "background"]];
  if (ions.some(({ saturated }) => saturated.includes(1))) entries.push([UNEXPLAINED_COLOUR, "saturated"]);
  return legend([...entries, ["transparent", "counts against minutes"]]);
}

function apexChart({ mz, heights, others }, resolved, width) {
  const held = [...mz.keys()].filter((channel) => heights[channel] > 0);
  const sticksOf = (values) => ({ mz: held.map((channel) => mz[channel]), heights: held.map((channel) => values[channel]) });
  return spectrumChart(sticksOf(heights), resolved, [INK, BLUE], width, sticksOf(others));
}

function showIon(at) {
  view.ion = at;
  byId("together").checked = true;
  drawTraces();
}

async function sideBySide(position, chosen, width) {
  const first = SIDE_BY_SIDE * Math.floor(sampleOrder.indexOf(chosen) / SIDE_BY_SIDE), samples = sampleOrder.slice(first, first + SIDE_BY_SIDE);
  const traces = await Promise.all(samples.map((sample) => loadTrace(position, sample)));
  const choices = (traces[samples.indexOf(chosen)] ?? traces.find(Boolean))?.ions.map(({ mz }) => mz);
  if (!choices) return [html("p", { class: "hint" }, whyNoTrace(position, chosen))];
  const mz = choices[view.ion] ?? choices[0], ions = traces.map((trace) => trace?.ions.find((ion) => ion.mz === mz));
  const tops = ions.map((ion, at) => (ion ? topOf(traces[at], ion) : 0)), columns = Math.floor(width / 150);
  const compound = study.compounds[position], common = { top: highest(tops), xRange: extent(traces.flatMap((trace) => trace?.times ?? [])) };
  const tile = (sample, at) => {
    const onclick = () => {
      byId("together").checked = sample !== chosen;
      chooseSample(sample);
    };
    const scale = byId("same-scale").checked ? common : { top: tops[at] };
    return html("div", { class: `tile target${sample === chosen ? " chosen" : ""}`, onclick, title: `${sampleName(sample)}: ${areaText(compound, sample)}` },
      html("div", { class: "caption" }, shorten(study.labels[sample] || study.samples[sample], 22)),
      html("div", { class: `caption ${compound.poorFit.includes(sample) ? "flag" : "hint"}` }, shortArea(compound, sample), compound.poorFit.includes(sample) && ", fits badly"),
      ions[at] ? ionChart(traces[at], ions[at], { width: width / columns - 6, height: 78, ...scale }) : html("p", { class: "hint" }, "no trace"));
  };
  const turn = (label, to) => button(label, () => chooseSample(sampleOrder[to]), to < 0 || to >= sampleOrder.length ? { disabled: "" } : {});
  return [
    html("div", { class: "bar" },
      choices.map((ion, at) => button(`m/z ${ion}`, () => showIon(at), { "aria-pressed": ion === mz })),
      sampleOrder.length > SIDE_BY_SIDE && [
        turn("‹", first - SIDE_BY_SIDE), html("span", { class: "hint" }, `${first + 1}–${first + samples.length} of ${sampleOrder.length}`), turn("›", first + SIDE_BY_SIDE),
      ]),
    html("div", { class: "tiles", style: `grid-template-columns:repeat(${columns},minmax(0,1fr))` }, samples.map(tile)),
    traceLegend(ions.filter(Boolean)),
  ];
}
