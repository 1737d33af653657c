// Envelopes in SVG. A browser prints without waiting, and Bokeh draws only later, at the screen's width.
const PANEL = { width: 236, height: 150, left: 44, right: 228, top: 6, bottom: 120 };
const MARKERS = [
  "M-3,0a3,3 0 1,0 6,0a3,3 0 1,0 -6,0", "M-2.6,-2.6h5.2v5.2h-5.2z", "M0,-3.5L3.3,2.6H-3.3z", "M0,-3.6L3.6,0L0,3.6L-3.6,0z",
];
const VERDICT_MARKS = { fail: "✗ ", incomplete: "? " };

function shape(tag, attributes, ...children) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(...children);
  return made;
}

// Four shapes, filled and then hollow, tell up to eight lines apart in grey.
function marker(k, colour, x, y) {
  const fill = k < MARKERS.length ? colour : "#fff";
  return shape("path", { d: MARKERS[k % MARKERS.length], transform: `translate(${x},${y})`, fill, stroke: colour });
}

function linearTicks(low, high) {
  const decade = 10 ** Math.floor(Math.log10((high - low) / 5));
  const step = [1, 2, 5, 10].map((factor) => factor * decade).find((size) => (high - low) / size <= 6);
  const ticks = [];
  for (let k = Math.ceil(low / step); k * step <= high; k++) ticks.push(Number((k * step).toPrecision(10)));
  return ticks;
}

function decadeTicks(low, high) {
  const step = Math.ceil(Math.log10(high / low) / 6);
  const ticks = [];
  for (let k = Math.ceil(Math.log10(low) / step) * step; k <= Math.log10(high); k += step) ticks.push(Number(`1e${k}`));
  return ticks;
}

// A path through the points, broken where one is not a number.
function trace(points) {
  const isGap = (point) => !point || point.some(Number.isNaN);
  return points.map((point, k) => (isGap(point) ? "" : `${isGap(points[k - 1]) ? "M" : "L"}${point.map((v) => v.toFixed(1))}`)).join("");
}

function panelShapes(curves, panel, lines) {
  const { left, right, top, bottom } = PANEL;
  const x = curves.x.map((value) => value ?? NaN);
  const found = lines.map(({ row }) => panel.found[row]).filter(([, value]) => value !== null);
  const places = [...x, ...found.map(([at]) => at)].filter(Number.isFinite);
  const [first, last] = [Math.min(...places), Math.max(...places)];
  const margin = (last - first) / 30 || 1;
  const scale = logScale(lines.flatMap(({ row }) => [...panel.worst[row], ...panel.median[row], panel.found[row][1]]), panel.limit);
  const across = (value) => left + ((right - left) * (value - first + margin)) / (last - first + 2 * margin);
  const up = (value) => bottom - ((bottom - top) * Math.log(value / scale.low)) / Math.log(scale.high / scale.low);
  const points = (values) => values.map((value, k) => [across(x[k]), up(scale.place(value))]);
  const stroke = (d, colour, more) => shape("path", { d, fill: "none", stroke: colour, ...more });
  const label = (text, atX, atY, more) => shape("text", { x: atX, y: atY, "text-anchor": "middle", ...more }, text);

  const shapes = [label(curves.xTitle, (left + right) / 2, bottom + 24), label(panel.title, -(top + bottom) / 2, 10, { transform: "rotate(-90)" })];
  for (const tick of linearTicks(first - margin, last + margin)) {
    shapes.push(stroke(`M${across(tick)},${top}V${bottom}`, "#e4e4e4"), label(tick, across(tick), bottom + 11));
  }
  for (const tick of decadeTicks(scale.low, scale.high)) {
    const text = tick < 0.01 || tick > 1000 ? tick.toExponential().replace("+", "") : tick;
    shapes.push(stroke(`M${left},${up(tick)}H${right}`, "#e4e4e4"), label(text, left - 3, up(tick) + 3, { "text-anchor": "end" }));
  }
  shapes.push(stroke(`M${left},${top}H${right}V${bottom}H${left}z`, "#555", { "stroke-width": 0.7 }));
  for (const [k, { row, colour }] of lines.entries()) {
    const worst = points(panel.worst[row]);
    shapes.push(stroke(trace(points(panel.median[row])), colour, { "stroke-width": 0.6, "stroke-dasharray": "1 2" }));
    shapes.push(stroke(trace(worst), colour, { "stroke-width": 1.1, "stroke-linejoin": "round" }));
    const drawn = worst.filter((point) => !point.some(Number.isNaN));
    const every = Math.ceil(drawn.length / 4);
    const offset = Math.floor((every * (k + 0.5)) / lines.length);
    shapes.push(...drawn.filter((_, n) => n % every === offset).map((point) => marker(k, colour, ...point)));
    const [at, value] = panel.found[row];
    if (value !== null) {
      const [cx, cy] = [across(at ?? first), up(scale.place(value))];
      shapes.push(marker(k, colour, cx, cy), shape("circle", { cx, cy, r: 5.5, fill: "none", stroke: "#000" }));
    }
  }
  if (panel.limit !== null) shapes.push(stroke(`M${left},${up(panel.limit)}H${right}`, RED, { "stroke-width": 1.5, "stroke-dasharray": "6 3" }));
  return shapes;
}

// One test's envelopes, for those of the configurations that ran it; null if there are none.
function envelopeFigure(section, testIndex, configurations) {
  const { name, curves } = section.tests[testIndex];
  const rowOf = (configuration) => curves?.configurations.indexOf(section.configurations.indexOf(configuration)) ?? -1;
  const lines = configurations.map((c) => ({ ...c, row: rowOf(c) })).filter(({ row }) => row >= 0);
  if (!lines.length) return null;
  const entries = lines.map((line, k) => {
    const outcome = line.outcomes[testIndex];
    const sample = shape("svg", { viewBox: "-12 -5 24 10" }, shape("path", { d: "M-12,0H12", stroke: line.colour }), marker(k, line.colour, 0, 0));
    return element("span", outcome, sample, (VERDICT_MARKS[outcome] ?? "") + line.name);
  });
  const panels = curves.panels.map((panel, k) => shape("g", { transform: `translate(${k * PANEL.width})` }, ...panelShapes(curves, panel, lines)));
  const drawing = shape("svg", { viewBox: `0 0 ${panels.length * PANEL.width} ${PANEL.height}`, role: "img" }, ...panels);
  return element("figure", "", element("figcaption", "", element("strong", "", name), ...entries), drawing);
}
