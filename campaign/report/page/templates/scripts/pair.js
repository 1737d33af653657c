// Two configurations of one class and reporting rate, side by side.

// B divided by A, as their entries read. An incomplete value may yet grow, so it is not compared.
function ratioText(entries) {
  const [a, b] = entries.map(({ text, outcome }) => (outcome === "incomplete" ? NaN : parseFloat(text.replaceAll(",", ""))));
  return Number.isFinite(b / a) ? tickText(Number((b / a).toPrecision(2))) : "";
}

function pairTable(section, pair) {
  const textRow = (title, cellFor) => element("tr", {}, heading(title, { colspan: 2 }), pair.map(cellFor), element("td", {}));
  const facts = [textRow("verdict", ({ outcome, verdict }) => element("td", { class: `word ${outcome}` }, verdict))];
  for (const axis of Object.keys(pair[0].filterValues)) {
    const valueOf = (configuration) => configuration.filterValues[axis][0];
    if (axis !== "verdict" && valueOf(pair[0]) !== valueOf(pair[1])) {
      facts.push(textRow(axis.replaceAll("_", " "), (configuration) => element("td", {}, valueOf(configuration))));
    }
  }
  const errors = errorBodies(section, (line) => {
    const entries = pair.map((configuration) => configuration.entries[line]);
    return [...entries.map(entryCell), element("td", {}, ratioText(entries))];
  });
  const headings = ["", "limit", `A: ${pair[0].name}`, `B: ${pair[1].name}`, "B / A"].map((text) => heading(text));
  return table("values", headings, [facts, ...errors]);
}

// A pair is printed only if the reader chose it.
function showPair(section) {
  const hasPairs = shownSections().some((one) => shownIn(one).length > 1);
  byId("pair").hidden = byId("to-pair").hidden = !hasPairs;
  byId("pair").classList.toggle("screen", !view.has("a") && !view.has("b"));
  const pair = [chosenConfiguration(section, "a"), chosenConfiguration(section, "b", 1)];
  const test = chosenTest(section);
  fillSelect("pair-class", classChoices(), section.key);
  fillSelect("a", configurationChoices(section), pair[0].name);
  fillSelect("b", configurationChoices(section), pair[1].name);
  fillSelect("pair-test", testChoices(section), test.name);

  const columns = pageWidth() >= 900 ? 2 : 1;
  const figure = testFigure("pair", section, test, [...new Set(pair)], undefined, pageWidth() / columns - 2 * PLOT_GAP * (columns - 1));
  const plots = element("div", { class: "beside" }, figure.length ? [element("h3", {}, test.title), ...figure] : []);
  byId("pair-content").replaceChildren(element("h3", { class: "paper" }, section.title), inColumns(columns, [pairTable(section, pair), plots]));
}
