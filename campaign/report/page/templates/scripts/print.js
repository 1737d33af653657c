// What only the printed report has: where each worst case lies, and the plots of every test.

function placeTables(section) {
  return shownIn(section).map((configuration) => {
    const bodies = section.tests.map((test) => cellOf(section, test, configuration).results.map(
      (result, k) => element("tr", {}, heading(k ? "" : test.title), resultCells(result)),
    ));
    return table("places", [configuration.name, ...RESULT_HEADINGS].map((text) => heading(text)), bodies);
  });
}

function printedFigures(section) {
  const figures = [];
  for (const test of section.tests) {
    for (const part of inParts(shownIn(section), FEW)) {
      const figure = testFigure("paper", section, test, part);
      if (!figure.length) continue;
      figures.push(element("div", { class: "whole" }, element("h4", {}, test.title), figure, missingResponseNote(section, test, part)));
    }
  }
  return figures;
}

function layOutFor(paper) {
  onPaper = paper;
  draw();
}
