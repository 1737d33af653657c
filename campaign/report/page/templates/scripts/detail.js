// One test in detail: its plots, and the chosen configuration's results in words.
const PLOT_HELP = "Point at a line to read it, or drag across a plot to zoom. With the keyboard, the arrows read, + and − zoom, Shift and an arrow moves, and 0 resets.";

const classChoices = () => shownSections().map((section) => [section.key, section.title]);
const testChoices = (section) => section.tests.map((test) => [test.name, test.title]);
const configurationChoices = (section) => shownIn(section).map(({ name }) => [name, name]);

function resultsContent(results) {
  const rows = results.map((result) => element("tr", {}, resultCells(result)));
  const words = () => [element("ul", {}, results.map((result) => element("li", {}, result.words)))];
  return [table("results", RESULT_HEADINGS.map((text) => heading(text)), [rows]), folded("statistics", "More on these results", words)];
}

function showDetail(section) {
  const [test, chosen] = [chosenTest(section), chosenConfiguration(section, "configuration")];
  fillSelect("class", classChoices(), section.key);
  fillSelect("test", testChoices(section), test.name);
  fillSelect("configuration", configurationChoices(section), chosen.name);
  byId("alone").checked = view.has("alone");
  byId("others-choice").hidden = shownIn(section).length === 1;

  const { results } = cellOf(section, test, chosen);
  const figure = testFigure("detail", section, test, view.has("alone") ? [chosen] : shownIn(section), chosen);
  byId("detail-content").replaceChildren(
    element("h3", {}, `${test.title}: ${chosen.name}`),
    ...(results.length ? resultsContent(results) : [quietNote("This configuration did not run this test.")]),
    ...figure,
    ...missingResponseNote(section, test, [chosen]),
    ...(figure.length ? [quietNote(PLOT_HELP)] : []),
  );
}
