// Axes, and the three kinds of chart in a compound's panel.

const INK = "#1d2530", GREY = "#8a949f", BLUE = "#0072b2", ORANGE = "#d55e00";
const GROUPED = new Intl.NumberFormat("en", { maximumSignificantDigits: 5 });

function ticks([low, high], wanted) {
  const rough = (high - low) / wanted;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough);
  const first = Math.ceil(low / step);
  const count = Math.floor(high / step) - first + 1;
  return Array.from({ length: count }, (_, at) => Number(((first + at) * step).toPrecision(10)));
}

function shortCount(value) {
  const [size, prefix] = [[1e9, "G"], [1e6, "M"], [1e3, "k"]].find(([size]) => Math.abs(value) >= size) ?? [1, ""];
  return Number((value / size).toPrecision(3)) + prefix;
}

// Sample names tend to differ only in their last characters.
const shorten = (name, most) => (name.length > most ? `…${name.slice(1 - most)}` : name);

function frame({ width, height, xRange, yRange, xLabel, label, xTicks = true, footer = 32, yText = shortCount, isSmall = false }) {
  const box = { left: isSmall ? 34 : 42, right: width - (isSmall ? 8 : 14), top: 8, bottom: height - footer };
  const x = (value) => box.left + ((value - xRange[0]) / (xRange[1] - xRange[0])) * (box.right - box.left);
  const y = (value) => box.bottom - ((value - yRange[0]) / (yRange[1] - yRange[0])) * (box.bottom - box.top);
  const text = (left, top, anchor, content) => svg("text", { x: left, y: top, "text-anchor": anchor }, String(content));
  const across = xTicks ? ticks(xRange, isSmall ? 2.5 : Math.max(4.5, width / 70)) : [];
  const up = ticks(yRange, isSmall ? 2.5 : 5);
  const marks = across.map((tick) => `M${x(tick)},${box.bottom}v4`).concat(up.map((tick) => `M${box.left},${y(tick)}h-4`));
  const root = svg("svg", { width, height, role: "img", "aria-label": label },
    svg("path", { class: "axis", d: `M${box.left},${box.top}V${box.bottom}H${box.right}${marks.join("")}` }),
    across.map((tick) => text(x(tick), box.bottom + 15, "middle", tick)),
    up.map((tick) => text(box.left - 6, y(tick) + 3.5, "end", yText(tick))),
    text((box.left + box.right) / 2, height - 3, "middle", xLabel));
  return { root, box, x, y, text };
}

function linePath({ x, y }, times, values) {
  let path = "";
  for (let at = 0; at < times.length; at++) {
    const left = Math.round(10 * x(times[at])) / 10, top = Math.round(10 * y(values[at])) / 10;
    if (Number.isFinite(left + top)) path += `${path ? "L" : "M"}${left},${top}`;
  }
  return path;
}

// A line needs only the ends of a stretch of zeros, and with many components most points lie in one.
const withoutFlatZeros = (values) => values.map((value, at) => (value === 0 && values[at - 1] === 0 && values[at + 1] === 0 ? NaN : value));

// `layers` holds { colour, traces }, with one packed trace for each of the model's samples.
function profileChart(model, layers, width, label) {
  const times = unpack(model.times);
  const unpacked = layers.map(({ traces }) => unpack(traces));
  const yRange = extent(layers.flatMap(({ traces }) => [traces.low, traces.high]), 0, 0);
  const chart = frame({ width, height: 175, xRange: extent([model.times.low, model.times.high]), yRange, xLabel: "min", label });
  const marked = view.sample === null ? -1 : model.samples.indexOf(view.sample);
  const opacity = marked >= 0 ? 0.15 : Math.min(0.9, 3 / Math.sqrt(times.length));
  const line = (layer, row) => svg("path", {
    class: row === marked ? "trace marked" : "trace",
    d: linePath(chart, times[row], withoutFlatZeros(unpacked[layer][row])),
    stroke: layers[layer].colour,
    "stroke-width": row === marked ? 2.4 : 1,
    opacity: row === marked ? 1 : opacity,
  }, svg("title", {}, study.samples[model.samples[row]] ?? ""));
  return fill(chart.root, {}, layers.map((_, layer) => times.map((_, row) => line(layer, row))));
}

function sticks(chart, { mz, heights }, sign, colour) {
  const d = mz.map((ion, at) => `M${chart.x(ion)},${chart.y(0)}V${chart.y((sign * heights[at]) / 9.99)}`).join("");
  const labelled = [];
  for (const at of [...mz.keys()].sort((a, b) => heights[b] - heights[a]).slice(0, 30)) {
    const near = (other, pixels) => Math.abs(chart.x(mz[other]) - chart.x(mz[at])) < pixels;
    const covered = heights.some((height, other) => height > heights[at] && near(other, 9));
    const crowded = labelled.some((other) => near(other, 21) && heights[other] - heights[at] < 190);
    if (labelled.length < 8 && heights[at] >= 20 && !covered && !crowded) labelled.push(at);
  }
  const top = (at) => chart.y((sign * heights[at]) / 9.99) + (sign > 0 ? -3 : 11);
  return [
    svg("path", { class: "sticks", d, stroke: colour, "stroke-width": 1.4 }),
    labelled.map((at) => chart.text(chart.x(mz[at]), top(at), "middle", mz[at])),
  ];
}

// `part` is drawn over the spectrum's own sticks.
function spectrumChart(spectrum, mirrored, [colour, mirroredColour], width, part = null) {
  const spectra = mirrored ? [spectrum, mirrored] : [spectrum];
  const [low, high] = extent(spectra.flatMap(({ mz, heights }) => mz.filter((_, at) => heights[at] >= 5)));
  const visible = ({ mz, heights }) => {
    const inside = (_, at) => mz[at] >= low - 4 && mz[at] <= high + 4;
    return { mz: mz.filter(inside), heights: heights.filter(inside) };
  };
  const chart = frame({
    width, height: mirrored ? 195 : 160, xRange: [low - 5, high + 5], yRange: [mirrored ? -120 : 0, 112],
    xLabel: "m/z", label: "Spectrum", yText: Math.abs,
  });
  return fill(chart.root, {}, [
    svg("path", { class: "axis", d: `M${chart.box.left},${chart.y(0)}H${chart.box.right}` }),
    ...sticks(chart, visible(spectrum), 1, colour),
    part && sticks(chart, visible(part), 1, NEIGHBOUR)[0],
    ...(mirrored ? sticks(chart, visible(mirrored), -1, mirroredColour) : []),
  ]);
}

function areaText({ areas, errors, belowDetection, detectionLimits }, sample) {
  if (areas[sample] === null) return "not measured";
  if (belowDetection.includes(sample)) return `below detection${detectionLimits?.[sample] ? ` (limit ${GROUPED.format(detectionLimits[sample])})` : ""}`;
  return [areas[sample], errors[sample]].filter((value) => value !== null).map((value) => GROUPED.format(value)).join(" ± ");
}

function shortArea(compound, sample) {
  return compound.areas[sample] === null || compound.belowDetection.includes(sample) ? areaText(compound, sample) : shortCount(compound.areas[sample]);
}

function areaChart(compound, width) {
  const { areas, errors, poorFit, belowDetection } = compound;
  const names = width / areas.length >= 11 ? sampleOrder.map((sample) => shorten(study.labels[sample] || study.samples[sample], 14)) : [];
  const chosen = shownSample();
  const footer = 26 + 5.8 * Math.max(0, ...names.map((name) => name.length));
  // One huge error must not flatten every bar.
  const ceiling = 1.5 * Math.max(...areas);
  const reaches = areas.map((area, sample) => area === null ? null : Math.max(area, Math.min(area + errors[sample], ceiling)));
  const chart = frame({
    width, height: 110 + footer, footer, xRange: [0, areas.length], yRange: extent([...areas, ...reaches], 0, 0), xTicks: false,
    xLabel: "Point at a bar for its sample and area; click for its traces.", label: "Areas by sample",
  });
  const nameLabel = (name, at) => svg("text", {
    transform: `translate(${chart.x(at + 0.5) + 3},${chart.box.bottom + 4}) rotate(-90)`, "text-anchor": "end",
  }, name);
  const step = chart.x(1) - chart.x(0);
  const barWidth = Math.min(0.8 * step, 40);
  const cap = Math.min(barWidth / 4, 4);
  const whisker = (x, low, high) => `M${x - cap},${chart.y(low)}h${2 * cap}M${x},${chart.y(low)}V${chart.y(high)}M${x - cap},${chart.y(high)}h${2 * cap}`;
  const bar = (sample, at) => {
    const area = areas[sample], poor = poorFit.includes(sample), faint = belowDetection.includes(sample);
    const remarks = [areaText(compound, sample), poor && "fits badly"];
    const [top, bottom] = [chart.y(Math.max(area, 0)), chart.y(Math.min(area, 0))];
    return svg("g", { class: "target area", onclick: () => openNumber(view.compound, sample) },
      svg("title", {}, `${sampleName(sample)}: ${remarks.filter(Boolean).join("; ")}`),
      svg("rect", {
        x: chart.x(at), y: chart.box.top, width: step, height: chart.box.bottom - chart.box.top,
        fill: sample === chosen ? "#ffe9a8" : "transparent",
      }),
      area !== null && svg("rect", {
        x: chart.x(at + 0.5) - barWidth / 2, y: Math.min(top, bottom - 1.5), width: barWidth,
        height: Math.max(bottom - top, 1.5), fill: poor ? ORANGE : faint ? GREY : BLUE,
      }),
      area !== null && errors[sample] !== null && svg("path", {
        class: "error-bar", d: whisker(chart.x(at + 0.5), Math.min(area, Math.max(area - errors[sample], 0)), reaches[sample]),
        stroke: "#222", fill: "none",
      }));
  };
  return fill(chart.root, {}, [sampleOrder.map(bar), names.map(nameLabel)]);
}
