// What accuracy costs: latency, CPU time, and a target's load and memory. Also the fixed filters' frequency responses.
const bestFirst = (configurations) => [...configurations].sort((a, b) => a.sortValues.verdict - b.sortValues.verdict || toNumber(a.score) - toNumber(b.score));
const markedName = (configuration) => (configuration.outcome === "pass" ? "" : OUTCOME_MARKS[configuration.outcome] ?? "") + configuration.name;

// Paper has no pointer to ask for a name, so there a crowd is drawn in parts that are all named.
const inNamedParts = (items) => (onPaper ? inParts(items, FEW) : [items]);

function costPlot(section, looks, { key, title, unit, xLog, limits }) {
  const series = looks.map(({ item: configuration, colour, marker }) => {
    const [cost, score] = [toNumber(configuration[key]), toNumber(configuration.score)];
    return {
      x: [cost], y: [score], colour, marker,
      label: looks.length <= FEW ? markedName(configuration) : "",
      address: addressOf({ class: section.key, configuration: configuration.name, at: "detail" }),
      read: () => `${configuration.name} (${configuration.verdict}): ${asInTheTables(score)} times the limit, ${title} ${asInTheTables(cost)} ${unit}`,
    };
  });
  return { xTitle: `${title} (${unit})`, yTitle: "worst error / limit", xLog, yLog: true, series, limits: [{ y: 1, label: "limit" }, ...limits] };
}

function costFigure(section, configurations) {
  const looks = styled(configurations);
  const axes = [
    { key: "latency", title: "latency", unit: "ms", limits: [{ x: toNumber(section.latencyLimit), label: "latency limit" }] },
    { key: "cpu", title: "CPU time per estimate", unit: "µs", xLog: true, limits: [] },
  ];
  const columns = plotColumns(axes.length, pageWidth());
  const width = (pageWidth() - PLOT_GAP * (columns - 1)) / columns;
  const plots = axes.map((axis) => linkedPlots(`${axis.key}.${section.key}`, [[costPlot(section, looks, axis)]], { width, margin: 0.12 }));
  return element("figure", {}, inColumns(columns, plots), legend(looks, markedName, [], false));
}

// A row for each figure, and a column for each configuration that has a target.
function targetTables(section) {
  const targeted = shownIn(section).filter((configuration) => configuration.target);
  const tables = inParts(targeted, columnsThatFit(135, isNarrow() ? 110 : 180)).map((part) => {
    const rows = Object.keys(part[0].target).map((title) => element("tr", {}, heading(title), part.map(({ target }) => element("td", {}, target[title]))));
    return table("targets", ["on the target", ...part.map(markedName)].map((text) => heading(text)), [rows]);
  });
  const meaning = "Load is the share of the processor's time that the hardest reporting interval takes: over 1, it cannot keep up. The instructions are those of that interval.";
  return tables.length ? [...tables, quietNote(meaning)] : [];
}

function costContent(section) {
  const scored = bestFirst(shownIn(section).filter((configuration) => configuration.score !== null));
  const unscored = shownIn(section).length - scored.length;
  const figures = scored.length ? inNamedParts(scored).map((part) => costFigure(section, part)) : [];
  const note = `${unscored} of ${shownIn(section).length} cannot be drawn: results are missing, or no test has a limit on TVE, FE or RFE.`;
  return [...figures, ...(unscored ? [quietNote(note)] : []), ...targetTables(section)];
}

function gainFigure(section, filters) {
  const x = section.gains.frequencies;
  const looks = styled(filters);
  const series = looks.map(({ item: { label, gain }, colour, marker, isNamed }) => (
    { x, y: gain, colour, marker, width: isNamed ? 1.3 : 0.7, read: (k) => `${label}: ${gain[k]} dB at ${x[k]} Hz` }
  ));
  const plot = { xTitle: "frequency (Hz)", yTitle: "gain (dB)", yRange: [-140, 15], series, limits: [] };
  return element("figure", {}, linkedPlots(`gain.${section.key}`, [[plot]], { margin: 0.005 }), legend(looks, (filter) => filter.label));
}

function gainContent(section) {
  const filters = new Map();
  for (const { label, colour } of bestFirst(shownIn(section))) {
    const filter = section.gains.filters.find((one) => one.label === label);
    if (filter && !filters.has(label)) filters.set(label, { ...filter, colour });
  }
  return inNamedParts([...filters.values()]).map((part) => gainFigure(section, part));
}
