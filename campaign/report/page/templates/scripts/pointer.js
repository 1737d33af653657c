// Reading a plot's points and zooming it, with a pointer or with the keyboard.
const LEAST_DRAG = 8;

function nearestPoint(plot, frame, [x, y]) {
  let nearest = { distance: Infinity };
  for (const series of plot.series) {
    for (const k of series.x.keys()) {
      if (!frame.shows(series, k)) continue;
      const [atX, atY] = frame.pixelsOf(series, k);
      const distance = Math.hypot(atX - x, atY - y);
      if (distance <= nearest.distance) nearest = { series, k, distance }; // of equals, the one drawn on top
    }
  }
  return nearest.series ? nearest : null;
}

// The point that an arrow key leads to: left and right go along a line, and up and down to another one.
function neighbour(plot, frame, point, key) {
  const pointsOf = (series) => [...series.x.keys()].filter((k) => frame.shows(series, k));
  const lines = plot.series.filter((series) => pointsOf(series).length);
  if (!lines.length) return null;
  if (!point) return { series: lines.at(-1), k: pointsOf(lines.at(-1))[0] };
  const step = key === "ArrowRight" || key === "ArrowUp" ? 1 : -1;
  const along = pointsOf(point.series);
  if ((key === "ArrowLeft" || key === "ArrowRight") && along.length > 1) {
    return { series: point.series, k: along[along.indexOf(point.k) + step] ?? point.k };
  }
  const series = lines.at((lines.indexOf(point.series) + step) % lines.length);
  return nearestPoint({ series: [series] }, frame, frame.pixelsOf(point.series, point.k));
}

// Make `box`, which holds a plot's drawing, answer to the pointer and the keys. `zoom` is shared by linked plots.
function makeInteractive(box, plot, frame, zoom) {
  const tip = element("output", { class: "tip" });
  const cursor = shape("circle", { class: "cursor", r: 0 });
  const band = shape("rect", { class: "band", y: frame.top, height: frame.bottom - frame.top, width: 0 });
  box.firstChild.append(cursor, band);
  box.append(tip);
  let [current, dragStart] = [null, null];

  function show(point) {
    current = point;
    tip.textContent = point ? point.series.read(point.k) : "";
    const [cx, cy] = point ? frame.pixelsOf(point.series, point.k) : [0, 0];
    filled(cursor, { cx, cy, r: point ? 5 : 0 }, []);
    tip.classList.toggle("low", cy < frame.height / 2);
  }

  function pixelsAt(event) {
    const area = box.firstChild.getBoundingClientRect();
    return [event.clientX - area.left, event.clientY - area.top].map((pixels) => (pixels * frame.width) / area.width);
  }

  box.onpointerdown = (event) => {
    show(nearestPoint(plot, frame, pixelsAt(event)));
    if (event.pointerType !== "mouse" || event.button !== 0) return;
    [dragStart] = pixelsAt(event);
    box.setPointerCapture(event.pointerId);
  };
  box.onpointermove = (event) => {
    const [x, y] = pixelsAt(event);
    if (dragStart === null) show(nearestPoint(plot, frame, [x, y]));
    else filled(band, { x: Math.min(x, dragStart), width: Math.abs(x - dragStart) }, []);
  };
  box.onpointerup = (event) => {
    if (dragStart === null) return;
    const ends = [dragStart, pixelsAt(event)[0]].sort((a, b) => a - b);
    dragStart = null;
    band.setAttribute("width", 0);
    if (ends[1] - ends[0] >= LEAST_DRAG) zoom.to(ends.map(frame.x.placeAt));
    else if (current?.series.address) follow(current.series.address);
  };
  box.onpointerleave = (event) => event.pointerType === "mouse" && show(null);
  box.onblur = () => show(null);
  box.onkeydown = (event) => {
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    const actions = { "+": zoom.in, "=": zoom.in, "-": zoom.out, 0: zoom.reset };
    if (event.shiftKey) Object.assign(actions, { ArrowLeft: zoom.left, ArrowRight: zoom.right });
    if (current?.series.address) actions.Enter = () => follow(current.series.address);
    if (actions[event.key]) actions[event.key]();
    else if (event.key.startsWith("Arrow")) show(neighbour(plot, frame, current, event.key));
    else return;
    event.preventDefault();
  };
}
