// A test's plots: each error's worst value against the swept quantity or time, and any step responses above them.
const LEAST_REACH = 0.04;
const DECADES_UNDER_THE_PEAKS = 4;

// Split "frequency (Hz)" into the words before a value and those after it.
function placeWords(envelopes, value) {
  const [, name, unit = ""] = envelopes.xTitle.match(/^(.*?)(?: \(([^()]*)\))?$/s);
  return `${envelopes.thinned ? "near" : "at"} ${name} ${value} ${unit}`.trim();
}

function envelopeSeries(envelopes, panel, look, chosen) {
  const { item: configuration, colour, marker } = look;
  const curve = panel.curves[configuration.position];
  if (!curve) return [];
  const [x, worst, median] = [envelopes.x, curve.worst, curve.median].map((values) => values.map(toNumber));
  const withUnit = (value) => `${asInTheTables(value)} ${panel.unit}`;
  const read = (k) => `${configuration.name}: worst ${panel.metric} ${withUnit(worst[k])}, median ${withUnit(median[k])}, ${placeWords(envelopes, x[k])}`;
  const width = configuration === chosen ? 2.4 : look.isNamed ? 1.2 : 0.7;
  const series = [{ x, y: worst, colour, marker, width, read }];
  const isStressed = !chosen || configuration === chosen;
  if (isStressed) series.unshift({ x, y: median, colour, width: width / 1.6, dash: "1.5 3", read });
  if (curve.found !== null) {
    const found = toNumber(curve.found);
    const place = placeWords({ xTitle: envelopes.xTitle }, curve.foundAt);
    const words = `${configuration.name}: worst ${panel.metric} ${withUnit(found)}, beyond the grid, ${place}`;
    series.push({ x: [curve.foundAt], y: [found], colour, marker, ring: isStressed, read: () => words });
  }
  return series;
}

// Leave out the depths that only a null of a curve reaches.
function errorRange(series, limit) {
  const peaks = series.map((one) => Math.max(...one.y.filter(Number.isFinite))).filter((peak) => peak > 0);
  const floor = Math.min(...peaks) / 10 ** DECADES_UNDER_THE_PEAKS;
  const values = series.flatMap((one) => one.y.filter((value) => value > 0).map((value) => Math.max(value, floor)));
  return rangeOf([...values, limit], true, 0.1);
}

function envelopePlot(envelopes, panel, looks, chosen) {
  const series = looks.flatMap((look) => envelopeSeries(envelopes, panel, look, chosen));
  const limit = toNumber(panel.limit);
  const name = envelopes.limitTitle === "threshold" || envelopes.limitTitle === "limit" ? `${envelopes.limitTitle} ` : "";
  return {
    xTitle: envelopes.xTitle,
    yTitle: `${panel.metric} (${panel.unit})`,
    yLog: true,
    yRange: errorRange(series, limit),
    series,
    limits: [{ y: limit, label: `${name}${panel.limitText} ${panel.unit}` }],
  };
}

// The seconds around an event in which something happens: the latency, or as long as TVE is over its threshold.
function aroundTheEvent(envelopes, configurations) {
  const [tve] = envelopes.panels;
  let reach = LEAST_REACH;
  for (const configuration of configurations) {
    const disturbed = envelopes.x.filter((_, k) => toNumber(tve.curves[configuration.position]?.worst[k]) > toNumber(tve.limit));
    reach = Math.max(reach, (toNumber(configuration.latency) || 0) / 1000, ...disturbed.map(Math.abs));
  }
  return [-1.25 * reach, 1.25 * reach];
}

// The figure of one test, for those of these configurations that ran it. Without `chosen`, all are drawn alike.
function testFigure(id, section, test, configurations, chosen, width) {
  const { envelopes } = test;
  const drawn = configurations.filter((configuration) => envelopes?.panels.some((panel) => panel.curves[configuration.position]));
  if (!drawn.length) return [];
  const looks = styled(drawn, drawn.includes(chosen) ? chosen : undefined);
  const errors = envelopes.panels.map((panel) => envelopePlot(envelopes, panel, looks, chosen));
  const steps = stepPlots(test, looks, chosen);
  const start = test.hasEvent ? aroundTheEvent(envelopes, drawn.includes(chosen) ? [chosen] : drawn) : undefined;

  const keys = [legendEntry("worst of the trials", { colour: "#555" }), legendEntry("median", { colour: "#555", dash: "1.5 3" })];
  if (envelopes.panels.some((panel) => panel.limit !== null)) keys.push(legendEntry(envelopes.limitTitle, { colour: "#a8271f", dash: "6 3" }));
  if (errors.some((plot) => plot.series.some((series) => series.ring))) {
    keys.push(legendEntry("worse case beyond the grid (^)", { ring: true, line: false }));
  }
  const nameOf = (configuration) => (OUTCOME_MARKS[cellOf(section, test, configuration).outcome] ?? "") + configuration.name;
  const plots = linkedPlots(`${id}.${section.key}.${test.name}`, steps.length ? [steps, errors] : [errors], { start, width });
  return [element("figure", {}, plots, legend(looks, nameOf, element("span", { class: "keys" }, keys)))];
}
