// The data, and the reader's choices. Those live in the address, so that a reload or a link gives the same view.
const { few: FEW, sections } = JSON.parse(byId("data").textContent);
for (const section of sections) {
  for (const [position, configuration] of section.configurations.entries()) {
    Object.assign(configuration, { position, id: `${section.key}-${position}` });
  }
}

const [LEAST_WIDTH, PAPER_WIDTH] = [280, 700];
let onPaper = false;
let view = new URLSearchParams(location.hash.slice(1));

const pageWidth = () => (onPaper ? PAPER_WIDTH : Math.max(LEAST_WIDTH, document.querySelector("main").clientWidth));
const isNarrow = () => pageWidth() <= 600;

// On paper all is unfolded but the answer, which is to stay on the first sheet.
const isOpen = (id) => view.has(`open.${id}`) || (onPaper && !id.startsWith("answer-"));

// JSON has null for NaN, and "inf" for infinity.
const toNumber = (value) => (value === "inf" ? Infinity : value ?? NaN);

// An empty value takes a choice back.
function remember(choices) {
  for (const [name, value] of Object.entries(choices)) {
    if (value) view.set(name, value);
    else view.delete(name);
  }
  history.replaceState(null, "", `#${view}`);
}

const addressOf = (choices) => `#${new URLSearchParams(choices)}`;

// Each choice is kept by name. Where that name is not on offer, the first that is stands in for it.
function chosenSection() {
  const offered = shownSections();
  return offered.find((section) => section.key === view.get("class")) ?? offered[0];
}

const chosenTest = (section) => section.tests.find((test) => test.name === view.get("test")) ?? section.tests[0];

function chosenConfiguration(section, choice, fallback = 0) {
  const offered = shownIn(section);
  return offered.find((configuration) => configuration.name === view.get(choice)) ?? offered[fallback] ?? offered[0];
}

// A configuration's cell of the verdict matrix, with the results behind it.
const cellOf = (section, test, configuration) => configuration.tests[section.tests.indexOf(test)];
