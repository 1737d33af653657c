// The response to a step: one plot of the trial with the worst overshoot, and one of that with the worst delay.

function responseSeries(response, title, look, isLabelled) {
  const { item: configuration, colour, marker } = look;
  const result = `${title} ${response.value}`;
  const line = {
    x: response.x, y: response.y, colour, width: isLabelled ? 2.4 : 1.1,
    read: (k) => `${configuration.name}: ${response.y[k]} % of the step at ${response.x[k]} s`,
  };
  const mark = {
    x: [response.mark[0]], y: [response.mark[1]], colour, marker, label: isLabelled ? result : "",
    labelRises: response.mark[1] < 0 ? [0.35, 1.2] : [-1.35, -2.5, 1.2],
    read: () => `${configuration.name}: ${result}, limit ${response.limit}`,
  };
  return [line, mark];
}

function stepPlots({ steps, envelopes }, looks, chosen) {
  if (!steps || (chosen && !steps.overshoot[chosen.position])) return [];
  const [swing, delay] = [toNumber(steps.overshootLimit), toNumber(steps.delayLimit)];
  const limitsOf = {
    overshoot: (label) => [{ y: 100 + swing, label }, { y: -swing }],
    delay: (label) => [{ x: delay, label }, { x: -delay }],
  };
  const plots = [];
  for (const title of ["overshoot", "delay"]) {
    const replayed = looks.filter((look) => steps[title][look.item.position]);
    if (!replayed.length) continue;
    const responseOf = (look) => steps[title][look.item.position];
    const isLabelled = (look) => look.item === chosen || looks.length === 1;
    const series = replayed.flatMap((look) => responseSeries(responseOf(look), title, look, isLabelled(look)));
    plots.push({
      xTitle: `${envelopes.xTitle}, worst ${title}`,
      yTitle: `${steps.quantity} (% of the step)`,
      yRange: rangeOf([-swing, 100 + swing, ...series.flatMap((one) => one.y)], false, 0.17),
      series,
      limits: limitsOf[title](`limit ${responseOf(replayed[0]).limit}`),
    });
  }
  return plots;
}

// Say so if a step's plots lack the response of any of these configurations.
function missingResponseNote(section, test, configurations) {
  if (!test.steps) return [];
  const ran = configurations.filter((configuration) => cellOf(section, test, configuration).results.length);
  const missing = ran.filter((configuration) => !test.steps.overshoot[configuration.position]);
  if (!missing.length) return [];
  const whose = missing.length === 1 ? missing[0].name : `${missing.length} of these`;
  return [quietNote(
    `Only the errors of ${whose} are drawn, and not the response. `,
    `The page draws that for the best ${test.steps.mostReplayed} built-in methods of a class, where they follow the step. `,
    "For any estimator, run ", element("code", {}, `campaign plot STORE --test ${test.name} --x time --metric ${test.steps.quantity} --estimator NAME`), ".",
  )];
}
