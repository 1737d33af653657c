// The plots that one can zoom and point at, drawn by Bokeh.
const [BLUE, GREY, RED, ORANGE] = ["#1b5e9e", "#c3c9cf", "#a8271f", "#e69f00"];
const DECADES_SHOWN = 7;

// A log axis that takes in the limit and the values. An infinite value is drawn at its top, and 0 at its foot.
function logScale(values, limit) {
  const finite = [limit, ...values].filter((value) => typeof value === "number" && value > 0);
  const high = 2 * finite.reduce((a, b) => Math.max(a, b), 1e-12);
  const low = Math.max(finite.reduce((a, b) => Math.min(a, b), high / 20) / 2, Math.min(high, limit || high) / 10 ** DECADES_SHOWN);
  const place = (value) => (value === null ? NaN : value === "inf" ? high / 1.1 : Math.max(value, low * 1.05));
  return { low, high, range: new Bokeh.Range1d({ start: low, end: high }), place };
}

function newPlot(xTitle, yTitle, options) {
  const plot = Bokeh.Plotting.figure({
    height: 320, sizing_mode: "stretch_width", tools: "box_zoom,reset,save", toolbar_location: "above",
    x_axis_label: xTitle, y_axis_label: yTitle, ...options,
  });
  plot.toolbar.logo = null;
  plot.toolbar.active_drag = matchMedia("(pointer: coarse)").matches ? null : "auto";
  for (const axis of [...plot.below, ...plot.left]) axis.axis_label_text_font_style = "normal";
  return plot;
}

function addLimit(plot, location, dimension = "width") {
  if (location !== null) {
    plot.add_layout(new Bokeh.Span({ location, dimension, line_color: RED, line_dash: "dashed", line_width: 2 }));
  }
}

function addLines(plot, x, lines, style) {
  const data = { xs: lines.map(() => x), ys: lines.map((line) => line.y), name: lines.map((line) => line.name) };
  const source = new Bokeh.ColumnDataSource({ data });
  const renderer = plot.multi_line({ xs: { field: "xs" }, ys: { field: "ys" }, source, ...style });
  plot.add_tools(new Bokeh.HoverTool({ renderers: [renderer], tooltips: "@name: $snap_y at $snap_x", visible: false }));
}

function envelopePlots(section) {
  const curves = section.tests[chosen.test].curves;
  byId("envelope-key").hidden = !curves;
  if (!curves) return [];
  byId("limit-title").textContent = curves.limitTitle;
  const x = curves.x.map((value) => value ?? NaN);
  const margin = (x.at(-1) - x[0]) / 30 || 1;
  const { colour } = section.configurations[chosen.configuration];
  byId("envelope-key").style.setProperty("--own", colour);
  const own = curves.configurations.indexOf(chosen.configuration);
  const rows = [...curves.configurations.keys()].filter((row) => isShown(section.configurations[curves.configurations[row]]));
  return curves.panels.map((panel) => {
    const scale = logScale([...rows.flatMap((row) => panel.worst[row]), ...(panel.median[own] ?? []), panel.found[own]?.[1]], panel.limit);
    const x_range = new Bokeh.Range1d({ start: x[0] - margin, end: x.at(-1) + margin });
    const plot = newPlot(curves.xTitle, panel.title, { y_axis_type: "log", x_range, y_range: scale.range });
    const line = (row, values) => ({ y: values[row].map(scale.place), name: section.configurations[curves.configurations[row]].name });
    const others = rows.filter((row) => row !== own).map((row) => line(row, panel.worst));
    addLines(plot, x, others, { line_color: GREY });
    if (x.length === 1) plot.scatter({ x: others.map(() => x[0]), y: others.map((other) => other.y[0]), color: GREY, size: 6 });
    if (own >= 0) {
      addLines(plot, x, [line(own, panel.median)], { line_color: colour, line_dash: "dotted", line_width: 1.5 });
      addLines(plot, x, [line(own, panel.worst)], { line_color: colour, line_width: 2 });
      if (x.length < 60) plot.scatter({ x, y: line(own, panel.worst).y, color: colour, size: 4 });
      const [at, value] = panel.found[own];
      if (value !== null) plot.scatter({ x: [at], y: [scale.place(value)], marker: "diamond", size: 14, fill_color: ORANGE, line_color: "#1c2127" });
    }
    addLimit(plot, panel.limit);
    return plot;
  });
}

function costPlots(section) {
  return [["latency", "latency (ms)", "linear"], ["cpu", "CPU time per estimate (µs)", "log"]].map(([key, title, type]) => {
    const points = section.configurations.filter((c) => isShown(c) && c.score !== null && c[key] !== null);
    const scale = logScale(points.map((c) => c.score), 1);
    const reach = [...points.map((c) => c[key]), ...(key === "latency" ? [section.latencyLimit] : [])];
    const x_range = key === "cpu" ? logScale(reach, null).range : new Bokeh.Range1d({ start: 0, end: 1.1 * Math.max(...reach) });
    const plot = newPlot(title, "worst error / limit", { x_axis_type: type, y_axis_type: "log", x_range, y_range: scale.range });
    const source = new Bokeh.ColumnDataSource({
      data: {
        x: points.map((c) => c[key]), y: points.map((c) => scale.place(c.score)), name: points.map((c) => c.name),
        marker: points.map((c) => (c.verdict === "pass" ? "circle" : "x")),
        colour: points.map((c) => c.colour),
      },
    });
    const field = (name) => ({ field: name });
    const renderer = plot.scatter({ x: field("x"), y: field("y"), marker: field("marker"), color: field("colour"), size: 9, line_width: 2, source });
    plot.add_tools(new Bokeh.HoverTool({ renderers: [renderer], tooltips: "@name", visible: false }));
    plot.add_tools(new Bokeh.TapTool({ renderers: [renderer], visible: false }));
    source.selected.change.connect(() => {
      const point = points[source.selected.indices[0]];
      if (point) setTimeout(() => choose({ configuration: section.configurations.indexOf(point) }));
    });
    const own = section.configurations[chosen.configuration];
    if (points.includes(own)) plot.scatter({ x: [own[key]], y: [scale.place(own.score)], size: 20, fill_alpha: 0, line_color: "#1c2127" });
    addLimit(plot, 1);
    if (key === "latency") addLimit(plot, section.latencyLimit, "height");
    return plot;
  });
}

function responsePlots(section) {
  const labels = new Set(section.configurations.filter(isShown).map((c) => c.label));
  const lines = section.responses.filter((r) => labels.has(r.label)).map((r) => ({ y: r.gain, name: r.label }));
  const own = lines.filter((line) => line.name === section.configurations[chosen.configuration].label);
  byId("responses-note").textContent = !lines.length
    ? "None of the configurations shown is a built-in fixed filter."
    : `The gain from an input tone to the phasor. ${own.length ? `${own[0].name} is in colour.` : "Point at a line for its name."}`;
  if (!lines.length) return [];
  const plot = newPlot("frequency (Hz)", "gain (dB)", { y_range: new Bokeh.Range1d({ start: -140, end: 15 }) });
  addLines(plot, section.frequencies, lines, { line_color: own.length ? GREY : "#7d868f" });
  addLines(plot, section.frequencies, own, { line_color: section.configurations[chosen.configuration].colour, line_width: 2 });
  return [plot];
}
