// The chromatogram with its intervals, compounds and unexplained peaks.

const GRADE_COLOURS = { good: "#009e73", doubtful: "#e69f00", poor: "#c0341d" };
const UNEXPLAINED_COLOUR = "#5d3a9b";
const PIXELS_PER_MARK = 8; // the width of a mark, so that none hides another
const PLACE_REACH = 0.4; // minutes shown on each side of an unexplained peak

function drawChromatogram() {
  const { times, current } = study.chromatogram;
  const xRange = view.zoom ?? wholeRange();
  const inRange = (time) => time !== null && time >= xRange[0] && time <= xRange[1];
  const inside = (_, at) => inRange(times[at]);
  const power = byId("magnify").checked ? 2 : 1;
  const raised = (value, exponent) => Math.sign(value) * Math.abs(value) ** exponent;
  const shown = current.filter(inside).map((value) => raised(value, 1 / power));
  const [low, high] = extent(shown, 0, 0);
  const chart = frame({
    width: chartWidth(byId("chromatogram")), height: 150, xRange, yRange: [low, (study.unexplained.length ? 1.25 : 1.15) * high],
    xLabel: "Retention time (min)", label: "Chromatogram", yText: (tick) => shortCount(raised(tick, power)),
  });
  const d = linePath(chart, times.filter(inside), shown);
  fill(chart.root, {}, [
    study.intervals.map((interval, position) => intervalBand(chart, xRange, interval, position)),
    svg("path", { class: "trace", d, stroke: INK, "pointer-events": "none" }),
    study.compounds.map((compound, position) => compound.grade !== "" && inRange(compound.time) && (!compoundRows[position].hidden || position === view.compound) && compoundDot(chart, compound, position)),
    unexplainedMarks(chart, study.unexplained.filter(({ time }) => inRange(time))),
  ]);
  zoomByDragging(chart, xRange);
  byId("chromatogram").replaceChildren(chart.root);
  byId("zoom-out").hidden = view.zoom === null;
}

function intervalBand({ x, box }, xRange, interval, position) {
  const [left, right] = [x(Math.max(interval.start, xRange[0])), x(Math.min(interval.end, xRange[1]))];
  const colour = interval.failure ? "#f2a99f" : position === view.interval ? "#a9cdee" : position % 2 ? "#e2e8ee" : "#f0f3f6";
  return right > left && svg("rect", {
    class: "target band", x: left, y: box.top, width: right - left, height: box.bottom - box.top,
    fill: colour, opacity: 0.8, onclick: () => openInterval(position),
  }, svg("title", {}, `${intervalTitle(interval)}: ${interval.failure || `rank ${interval.rank}`}`));
}

function compoundDot({ x, box }, compound, position) {
  const chosen = position === view.compound;
  return svg("circle", {
    class: "target dot", cx: x(compound.time), cy: box.top + 5, r: chosen ? 5 : 2.8,
    fill: GRADE_COLOURS[compound.grade] ?? GREY, stroke: chosen ? INK : "none", onclick: () => openNumber(position),
  }, svg("title", {}, `${titleOf(position)}, ${compound.grade}`));
}

// The places come tallest first. Each mark stands for those that would overlap it, until zooming parts them.
function unexplainedMarks({ x, box }, places) {
  const marks = [];
  for (const place of places) {
    const near = marks.find(([tallest]) => Math.abs(x(tallest.time) - x(place.time)) < PIXELS_PER_MARK);
    if (near) near.push(place);
    else marks.push([place]);
  }
  return marks.map(([{ time, ions, samples, height, reason }, ...others]) => svg("path", {
    class: "target unexplained", d: `M${x(time)},${box.top + 19}l-3.5,-7h7z`, fill: UNEXPLAINED_COLOUR, onclick: () => zoomToPlace(time),
  }, svg("title", {}, [
    `Unexplained at ${time.toFixed(3)} min: m/z ${ions}, up to ${shortCount(height)} counts, in ${samples} sample${samples === 1 ? "" : "s"}`,
    reason,
    others.length > 0 && `and ${others.length} more here`,
  ].filter(Boolean).join("\n"))));
}

function zoomToPlace(time) {
  const [first, last] = wholeRange();
  zoomTo([Math.max(time - PLACE_REACH, first), Math.min(time + PLACE_REACH, last)]);
}

function wholeRange() {
  const ends = study.intervals.flatMap(({ start, end }) => [start, end]);
  return extent([...study.chromatogram.times, ...ends, ...study.unexplained.map(({ time }) => time)]);
}

function zoomByDragging({ root, box }, [low, high]) {
  const pixel = (event) => Math.min(Math.max(event.clientX - root.getBoundingClientRect().left, box.left), box.right);
  const time = (left) => low + ((left - box.left) / (box.right - box.left)) * (high - low);
  root.addEventListener("pointerdown", (down) => {
    const span = (event) => [pixel(down), pixel(event)].sort((a, b) => a - b);
    const shade = svg("rect", { y: box.top, height: box.bottom - box.top, fill: BLUE, opacity: 0.2, "pointer-events": "none" });
    const follow = (event) => {
      const [left, right] = span(event);
      root.append(fill(shade, { x: left, width: right - left }, []));
    };
    window.addEventListener("pointermove", follow);
    window.addEventListener("pointerup", (up) => {
      window.removeEventListener("pointermove", follow);
      shade.remove();
      const [left, right] = span(up);
      if (right - left > 6 && time(right) - time(left) > 0.005) zoomTo([time(left), time(right)]);
    }, { once: true });
  });
}

function zoomTo(range) {
  view.zoom = range;
  drawChromatogram();
}
