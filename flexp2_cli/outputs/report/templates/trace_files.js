// Loading the traces from the files beside the page. traces/packing.py writes what `unpackTrace` reads.

const KEPT_FILES = 100;
const traceFiles = new Map(), awaitedFiles = new Map();

// Each file is a call of this.
function receiveTraces(name, detector, traces) {
  awaitedFiles.get(name)?.({ detector, traces });
}

function loadTraceFile(name) {
  if (!traceFiles.has(name)) {
    if (traceFiles.size >= KEPT_FILES) traceFiles.delete(traceFiles.keys().next().value);
    traceFiles.set(name, new Promise((resolve, reject) => {
      const script = html("script", { src: `traces/${name}.js` });
      awaitedFiles.set(name, resolve);
      script.onload = script.onerror = () => {
        script.remove();
        // The file has run by now, so this only counts if it is missing or damaged.
        reject(new Error(`traces/${name}.js is missing or damaged. Keep the folder traces beside this page, and reload the page after a new run.`));
        awaitedFiles.delete(name);
      };
      document.head.append(script);
    }));
    traceFiles.get(name).catch(() => traceFiles.delete(name));
  }
  return traceFiles.get(name);
}

// Null where the result has none.
async function loadTrace(compound, sample) {
  for (const { name, samples, compounds, parts, lacking } of study.traces) {
    const row = samples.indexOf(sample), column = row < 0 ? -1 : compounds.indexOf(compound);
    if (column < 0 || lacking.includes(row * compounds.length + column)) continue;
    const { detector, traces } = await loadTraceFile(`${name}-${parts[column]}`);
    return unpackTrace(await inflate(traces[column][row]), detector);
  }
  return null;
}

async function inflate(text) {
  const stream = new DecompressionStream("deflate"), writer = stream.writable.getWriter();
  writer.write(Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0))).then(() => writer.close()).catch(() => {});
  return new Uint8Array(await new Response(stream.readable).arrayBuffer());
}

function unpackTrace(bytes, { mz, noise, threshold }) {
  const [scans, ions, channels, apex, precision] = new Uint32Array(bytes.buffer, 0, 5);
  const shown = new Uint32Array(bytes.buffer, 20, ions);
  let at = 20 + 4 * ions;
  const take = (Type, count) => {
    const size = Type.BYTES_PER_ELEMENT, joined = new Uint8Array(size * count);
    for (let plane = 0; plane < size; plane++) for (let item = 0; item < count; item++) joined[item * size + plane] = bytes[at++];
    return Array.from(new Type(joined.buffer));
  };
  const [start, ...steps] = take(Float64Array, 1 + ions), offsets = take(Float32Array, scans);
  const readings = take(precision === 4 ? Float32Array : Float64Array, ions * scans), heights = take(Uint16Array, channels);
  const changes = take(Int16Array, 3 * ions * scans), saturated = take(Uint8Array, ions * scans), shares = take(Uint8Array, channels);
  const row = (values, place) => values.slice(place * scans, (place + 1) * scans);
  const ionOf = (channel, ion) => {
    const [own, neighbours, background] = [0, 1, 2].map((layer) => {
      let level = 0;
      return row(changes, 3 * ion + layer).map((change) => (level += change) * steps[ion]);
    });
    return { mz: mz[channel], raw: row(readings, ion), saturated: row(saturated, ion), own, neighbours, background };
  };
  return {
    times: offsets.map((offset) => (start + offset) / 60), apex, noise, threshold, ions: Array.from(shown, ionOf),
    spectrum: { mz, heights, others: heights.map((height, channel) => (height * shares[channel]) / 255) },
  };
}
