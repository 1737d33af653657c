// Drawing one plot in SVG, for the screen and for paper alike.
//
// A plot has xTitle, yTitle, xLog, yLog, its `series`, its `limits`, and optionally a yRange.
// A series has x, y, a colour, and `read`, which says its k-th point in words. It may have a width, a dash, a `marker`
// (a number), a `ring`, an `address` that a click follows, and a `label` with `labelRises`, the heights in letters at
// which to try it. A limit has an x or a y, and may have a label.
const MARKERS = [
  "M-3,0a3,3 0 1,0 6,0a3,3 0 1,0 -6,0", "M-2.6,-2.6h5.2v5.2h-5.2z", "M0,-3.5L3.3,2.6H-3.3z", "M0,-3.6L3.6,0L0,3.6L-3.6,0z",
];
const GREY = "#b4bbc2";
const MARKERS_ON_A_LINE = 5;

// Four shapes, filled and then hollow, tell eight lines apart without colour.
function marker(number, colour, x, y, size = 1) {
  const fill = number % (2 * MARKERS.length) < MARKERS.length ? colour : "#fff";
  return shape("path", { d: MARKERS[number % MARKERS.length], transform: `translate(${x},${y}) scale(${size})`, fill, stroke: colour });
}

// The plot's area and scales. A point beyond the y axis, such as zero or infinity, is marked on its edge.
function frameOf(plot, xRange, width) {
  const [height, letter] = onPaper ? [150, 8.5] : [270, 12];
  const [left, right, top, bottom] = [4.6 * letter, width - 12, 8, height - 3.2 * letter];
  const values = [...plot.series.flatMap((series) => series.y), ...plot.limits.map((limit) => limit.y)];
  const x = makeScale(xRange, plot.xLog, left, right);
  const y = makeScale(plot.yRange ?? rangeOf(values, plot.yLog, 0.1), plot.yLog, bottom, top);
  const pixelsOf = (series, k) => [x.pixel(series.x[k]), y.pixelWithin(series.y[k])];
  const shows = (series, k) => x.holds(series.x[k]) && !Number.isNaN(series.y[k]);
  return { width, height, letter, left, right, top, bottom, x, y, pixelsOf, shows };
}

function axisShapes(plot, { left, right, top, bottom, letter, x, y }) {
  const text = (words, atX, atY, more) => shape("text", { x: atX, y: atY, "text-anchor": "middle", ...more }, words);
  const shapes = [
    text(plot.xTitle, (left + right) / 2, bottom + 2.7 * letter),
    text(plot.yTitle, -(top + bottom) / 2, letter, { transform: "rotate(-90)" }),
  ];
  for (const tick of x.ticks(4 * letter)) {
    shapes.push(shape("path", { class: "grid", d: `M${x.pixel(tick)},${top}V${bottom}` }));
    shapes.push(text(tickText(tick), x.pixel(tick), bottom + 1.3 * letter, { class: "x-tick" }));
  }
  // A logarithmic axis has no place for zero or infinity, so an edge on which they lie says so.
  const edges = plot.yLog ? [0, Infinity].filter((edge) => plot.series.some((series) => series.y.includes(edge))) : [];
  const isClear = (tick) => edges.every((edge) => Math.abs(y.pixel(tick) - y.pixelWithin(edge)) > letter);
  for (const tick of [...y.ticks(2.2 * letter).filter(isClear), ...edges]) {
    shapes.push(shape("path", { class: "grid", d: `M${left},${y.pixelWithin(tick)}H${right}` }));
    shapes.push(text(tickText(tick), left - 4, y.pixelWithin(tick) + letter / 3, { "text-anchor": "end" }));
  }
  return [...shapes, shape("path", { class: "frame", d: `M${left},${top}H${right}V${bottom}H${left}z` })];
}

// A path through the points, broken where one is not a number.
function pathThrough(points) {
  let [path, command] = ["", "M"];
  for (const [x, y] of points) {
    const isGap = !Number.isFinite(x + y);
    if (!isGap) path += `${command}${x.toFixed(1)},${y.toFixed(1)}`;
    command = isGap ? "M" : "L";
  }
  return path;
}

function seriesShapes(series, frame) {
  const { colour, width = 1.3, dash } = series;
  const points = series.x.map((_, k) => frame.pixelsOf(series, k));
  const line = points.map(([x, y], k) => [x, Number.isFinite(frame.y.pixel(series.y[k])) ? frame.y.pixel(series.y[k]) : y]);
  const shapes = [shape("path", { class: "line", d: pathThrough(line), stroke: colour, "stroke-width": width, "stroke-dasharray": dash })];
  const shown = points.filter((_, k) => frame.shows(series, k));
  if (points.length === 1) {
    const size = series.marker === undefined ? 0.8 : frame.letter / 8.5;
    shapes.push(...shown.map((point) => marker(series.marker ?? 0, colour, ...point, size)));
  } else if (series.marker !== undefined) {
    const every = Math.ceil(shown.length / MARKERS_ON_A_LINE);
    const marked = shown.filter(([, y], k) => k % every === Math.floor((every * series.marker) / FEW) && y < frame.bottom);
    shapes.push(...marked.map((point) => marker(series.marker, colour, ...point)));
  }
  if (series.ring) shapes.push(...shown.map(([cx, cy]) => shape("circle", { class: "ring", cx, cy, r: 0.7 * frame.letter })));
  return shapes;
}

// Put each label beside its point, clear of the others and of the limits' `levels`. One without room is left to the legend.
function labelShapes(labels, levels, { left, right, top, bottom, letter }) {
  const taken = labels.map(({ x, y }) => ({ x: x - 4, y: y - 4, width: 8, height: 8 }));
  taken.push(...levels.map((y) => ({ x: left, y, width: right - left, height: 0 })));
  const overlap = (a, b) => a.x < b.x + b.width && b.x < a.x + a.width && a.y < b.y + b.height && b.y < a.y + a.height;
  const isFree = (box) => box.x > left && box.x + box.width < right && box.y >= top && box.y + box.height < bottom
    && !taken.some((other) => overlap(box, other));
  return labels.flatMap(({ text, x, y, className, rises = [-1.35, 0.35, -0.5] }) => {
    const [width, height] = [0.56 * letter * text.length, letter];
    const spots = rises.flatMap((rise) => [0.7 * letter, -0.7 * letter - width].map(
      (shift) => ({ x: x + shift, y: y + rise * letter, width, height, before: shift < 0 }),
    ));
    const spot = spots.find(isFree);
    if (!spot) return [];
    taken.push(spot);
    const anchor = spot.before ? { x: spot.x + width, "text-anchor": "end" } : { x: spot.x };
    return shape("text", { class: `label ${className ?? ""}`, y: spot.y + 0.85 * letter, ...anchor }, text);
  });
}

function drawPlot(plot, frame) {
  const { width, height, left, right, top, bottom, x, y } = frame;
  const shapes = plot.series.flatMap((series) => seriesShapes(series, frame));
  const labels = [];
  for (const series of plot.series.filter((one) => one.label && frame.shows(one, 0))) {
    const [atX, atY] = frame.pixelsOf(series, 0);
    labels.push({ text: series.label, x: atX, y: atY, rises: series.labelRises });
  }
  for (const limit of plot.limits) {
    const level = y.holds(limit.y);
    if (!level && !x.holds(limit.x)) continue;
    const [atX, atY] = level ? [right, y.pixel(limit.y)] : [x.pixel(limit.x), bottom];
    shapes.push(shape("path", { class: "limit", d: `M${atX},${atY}${level ? `H${left}` : `V${top}`}` }));
    if (limit.label) labels.push({ text: limit.label, x: atX, y: atY, className: "of-limit" });
  }
  const area = { x: left, y: 0, width: right - left, height: bottom + 3 };
  const clipped = shape("svg", { ...area, viewBox: Object.values(area).join(" ") }, shapes);
  return shape("svg", { viewBox: `0 0 ${width} ${height}`, "font-size": frame.letter, "aria-hidden": true },
    axisShapes(plot, frame), clipped, labelShapes(labels, plot.limits.map((limit) => y.pixel(limit.y)), frame));
}
