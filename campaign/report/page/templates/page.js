// What is chosen, and the events that change it.
const chosen = { section: 0, configuration: 0, test: 0 };
let views = [];

function fillChoice(name, options) {
  fillSelect(byId("chosen").elements[name], options, chosen[name]);
}

function choose(change) {
  Object.assign(chosen, change);
  const section = sections[chosen.section];
  const shown = shownIn(section).map((c) => [section.configurations.indexOf(c), c]);
  if (!shown.some(([index]) => index === chosen.configuration)) chosen.configuration = shown[0]?.[0] ?? 0;
  if (chosen.test >= section.tests.length) chosen.test = 0;
  const configuration = section.configurations[chosen.configuration];

  fillChoice("section", sections.map((s, index) => [index, s.title]));
  fillChoice("test", section.tests.map((test, index) => [index, test.name]));
  fillChoice("configuration", shown.map(([index, c]) => [index, c.name]));
  byId("envelope-title").textContent = `${section.tests[chosen.test].name}: ${configuration.name}`;
  const item = (text) => Object.assign(document.createElement("li"), { textContent: text });
  byId("envelope-words").replaceChildren(...configuration.words[chosen.test].map(item));
  for (const element of document.querySelectorAll(".section-title")) element.textContent = section.title;
  document.querySelector("[aria-current]")?.removeAttribute("aria-current");
  document.querySelector(`[data-cell="${chosen.section}-${chosen.configuration}-${chosen.test}"]`).setAttribute("aria-current", "true");

  showPair(section);

  for (const view of views) view.then((shownView) => shownView.remove());
  views = [];
  for (const [id, make] of [["envelope-plots", envelopePlots], ["cost-plots", costPlots], ["response-plots", responsePlots]]) {
    byId(id).replaceChildren();
    for (const plot of make(section)) views.push(Bokeh.Plotting.show(plot, byId(id).appendChild(document.createElement("div"))));
  }
}

byId("filters").addEventListener("change", () => {
  arrange();
  const hasShown = (section) => section.configurations.some(isShown);
  choose(hasShown(sections[chosen.section]) ? {} : { section: Math.max(0, sections.findIndex(hasShown)) });
});
byId("order").addEventListener("change", () => {
  arrange();
  choose({});
});
byId("paired").addEventListener("change", (event) => {
  if (event.target.id === "pair-section") return choose({ section: Number(event.target.value) });
  byId("pair").classList.remove("screen"); // a pair that the reader chose is printed too
  pairs.set(sections[chosen.section], ["first", "second"].map((id) => Number(byId(id).value)));
  showPair(sections[chosen.section]);
});
byId("chosen").addEventListener("change", (event) => choose({ [event.target.name]: Number(event.target.value) }));
byId("verdicts").addEventListener("click", (event) => {
  if (event.target.dataset.sort) {
    sortBy(event.target.dataset.sort);
    return choose({});
  }
  const [section, configuration, test] = event.target.dataset.cell?.split("-").map(Number) ?? [];
  if (section !== undefined) choose({ section, configuration, test });
});
addEventListener("beforeprint", layOutForPaper);
matchMedia("print").addEventListener("change", (media) => media.matches && layOutForPaper());
arrange();
choose({});
