// Drawing the page from the view, and the events that change the view.
const LEAVE_THE_OVERVIEW = ["at", "class", "test", "configuration", "alone", "a", "b", "open.statistics"];

// Fill an element with each class's content, under the class's title. Return whether there was any.
function fillByClass(id, contentOf) {
  const parts = [];
  for (const section of shownSections()) {
    const content = contentOf(section);
    if (content.length) parts.push(element("div", { "data-class": section.key }, element("h3", {}, section.title), content));
  }
  byId(id).replaceChildren(...parts);
  return parts.length > 0;
}

function drawOverview() {
  showFilters();
  if (!fillByClass("matrices", matrices)) byId("matrices").append(element("p", { class: "banner" }, "No configuration matches the filters."));
  fillByClass("error-tables", errorTables);
  fillByClass("place-tables", onPaper ? placeTables : () => []);
  fillByClass("printed-figures", onPaper ? printedFigures : () => []);
  fillByClass("cost-content", costContent);
  byId("gains").hidden = byId("to-gains").hidden = !fillByClass("gain-content", gainContent);
  if (!fillByClass("remarks", remarksContent)) byId("remarks").append(quietNote("There are none."));
}

function draw(withOverview = true) {
  const focused = document.activeElement.id;
  const section = chosenSection();
  if (withOverview) drawOverview();
  byId("detail").hidden = byId("pair").hidden = !section;
  if (section) {
    showDetail(section);
    showPair(section);
  }
  for (const details of document.querySelectorAll("details")) details.open = isOpen(details.id);
  if (focused) byId(focused)?.focus({ preventScroll: true });
}

function change(choices) {
  remember(choices);
  draw(Object.keys(choices).some((name) => !LEAVE_THE_OVERVIEW.includes(name)));
}

// Go to the section that the address names. The keyboard goes on from there.
function goToSection() {
  const section = byId(view.get("at"));
  if (!section) return;
  section.tabIndex = -1;
  section.focus({ preventScroll: true });
  section.scrollIntoView();
}

// A link adds its choices to the view, as a step that Back undoes.
function follow(address) {
  history.pushState(null, "");
  change(Object.fromEntries(new URLSearchParams(address.slice(1))));
  goToSection();
}

document.addEventListener("input", ({ target }) => {
  const unticked = target.type === "checkbox" && !target.checked;
  // The test that is on show stays, in the other class too, even if the reader has not chosen it.
  const test = target.name === "class" && !view.has("test") ? { test: byId("test").value } : {};
  change({ ...test, [target.name]: unticked ? "" : target.value, at: target.closest("section")?.id });
});
document.addEventListener("submit", (event) => event.preventDefault());
document.addEventListener("click", (event) => {
  const [link, summary] = [event.target.closest("a[href^='#']"), event.target.closest("summary")];
  if (link && !event.ctrlKey && !event.metaKey && !event.shiftKey) follow(link.hash);
  else if (summary) change({ [`open.${summary.parentNode.id}`]: summary.parentNode.open ? "" : "on" });
  else return;
  event.preventDefault();
});
addEventListener("popstate", () => {
  view = new URLSearchParams(location.hash.slice(1));
  draw();
  goToSection();
});

let drawnWidth = innerWidth;
addEventListener("resize", () => {
  if (innerWidth === drawnWidth || onPaper) return;
  drawnWidth = innerWidth;
  draw();
});
addEventListener("beforeprint", () => layOutFor(true));
addEventListener("afterprint", () => layOutFor(false));

draw();
goToSection();
