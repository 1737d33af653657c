// Plots that share an x axis and zoom together, with their buttons and their legend.
const PLOT_GAP = 12;
const MOST_ZOOM = 1e4;

// The range of an x axis, which is kept in the address. It begins at `start`, and never leaves `whole`.
function makeZoom(id, whole, start, redraw) {
  function range() {
    const kept = (view.get(`zoom.${id}`) ?? "").split("_").map(Number);
    const isZoomed = !onPaper && kept.every(Number.isFinite) && kept[0] < kept[1];
    return within(isZoomed ? kept : start);
  }
  function within([low, high]) {
    const most = whole[1] - whole[0];
    const span = Math.min(most, Math.max(high - low, most / MOST_ZOOM));
    const from = Math.min(Math.max(low, whole[0]), whole[1] - span);
    return [from, from + span];
  }
  function to(wanted) {
    remember({ [`zoom.${id}`]: wanted && within(wanted).map((end) => Number(end.toPrecision(8))).join("_") });
    redraw();
  }
  // Move each end by a share of the range's width.
  const moved = (lowShare, highShare) => () => {
    const [low, high] = range();
    to([low + lowShare * (high - low), high + highShare * (high - low)]);
  };
  return { range, to, in: moved(0.25, -0.25), out: moved(-0.5, 0.5), left: moved(-0.25, -0.25), right: moved(0.25, 0.25), reset: () => to(null) };
}

function zoomButtons(id, zoom) {
  const buttons = [["in", "+", "Zoom in"], ["out", "−", "Zoom out"], ["left", "←", "Move left"], ["right", "→", "Move right"], ["reset", "Reset", "Reset the zoom"]];
  return element("div", { class: "zoom screen" }, "Zoom", buttons.map(([action, text, title]) => {
    const button = element("button", { type: "button", id: `${id}.${action}`, title, "aria-label": title }, text);
    button.addEventListener("click", zoom[action]);
    return button;
  }));
}

const plotColumns = (count, width) => Math.max(1, Math.min(count, Math.floor(width / (onPaper ? 220 : 330))));

// `rows` is a list of rows of plots. `start` is the x range to begin with, if that is not the whole.
function linkedPlots(id, rows, { start, width = pageWidth(), margin = 0.03 } = {}) {
  const plots = rows.flat();
  const places = plots.flatMap((plot) => [...plot.series.flatMap((series) => series.x), ...plot.limits.map((limit) => limit.x)]);
  const whole = rangeOf(places, plots[0].xLog, margin);
  const boxes = plots.map((plot, k) => element("div", {
    class: "plot", id: onPaper ? undefined : `${id}.${k}`, tabindex: 0, role: "application", "aria-label": `${plot.yTitle} against ${plot.xTitle}`,
  }));
  const zoom = makeZoom(id, whole, start ?? whole, redraw);

  function redraw() {
    for (const row of rows) {
      const columns = plotColumns(row.length, width);
      for (const plot of row) {
        const frame = frameOf(plot, zoom.range(), (width - PLOT_GAP * (columns - 1)) / columns);
        const box = boxes[plots.indexOf(plot)];
        box.replaceChildren(drawPlot(plot, frame));
        if (!onPaper) makeInteractive(box, plot, frame, zoom);
      }
    }
  }

  redraw();
  const grids = rows.map((row) => inColumns(plotColumns(row.length, width), row.map((plot) => boxes[plots.indexOf(plot)])));
  return element("div", { class: "linked" }, onPaper ? [] : zoomButtons(id, zoom), grids);
}

function inColumns(columns, children) {
  return element("div", { class: "columns", style: `grid-template-columns: repeat(${columns}, minmax(0, 1fr)); gap: 0 ${PLOT_GAP}px` }, children);
}

function legendEntry(text, { colour, marker: number, dash, ring, line = true }) {
  const sample = shape("svg", { viewBox: "-14 -7 28 14", "aria-hidden": true });
  if (line) sample.append(shape("path", { d: "M-14,0H14", stroke: colour, "stroke-width": 1.6, "stroke-dasharray": dash }));
  if (number !== undefined) sample.append(marker(number, colour, 0, 0, 1.2));
  if (ring) sample.append(shape("circle", { class: "ring", r: 6 }));
  return element("span", {}, sample, text);
}

// Give items a colour, a marker and a place in the legend. Of more than FEW, only `chosen` gets those, or else the
// first few, and the rest are grey. The result is in the order of drawing, with `chosen` on top.
function styled(items, chosen) {
  const named = chosen && items.length > FEW ? [chosen] : items.slice(0, FEW);
  const looks = items.map((item) => {
    const isNamed = named.includes(item);
    return { item, isNamed, colour: isNamed ? item.colour : GREY, marker: isNamed ? named.indexOf(item) : undefined };
  });
  const layer = (look) => look.isNamed + (look.item === chosen);
  return looks.sort((a, b) => layer(a) - layer(b));
}

function legend(looks, textOf, more = [], line = true) {
  const named = looks.filter((look) => look.isNamed).sort((a, b) => a.marker - b.marker);
  const entries = named.map((look) => legendEntry(textOf(look.item), { ...look, line }));
  const others = looks.length - named.length;
  if (others) entries.push(legendEntry(`${others} more: point at one for its name`, { colour: GREY, line, marker: line ? undefined : 0 }));
  return element("figcaption", {}, entries, more);
}
