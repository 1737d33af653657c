// Making elements. Users' text reaches the page only as text nodes and attribute values, never as markup.
const byId = (id) => document.getElementById(id);
const OUTCOME_MARKS = { pass: "✓ ", fail: "✗ ", incomplete: "? " };

function filled(made, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (value !== undefined) made.setAttribute(name, value);
  }
  made.append(...children.flat());
  return made;
}

const element = (tag, attributes, ...children) => filled(document.createElement(tag), attributes, children);
const shape = (tag, attributes, ...children) => filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
const quietNote = (...text) => element("p", { class: "quiet" }, ...text);

// `choices` are pairs of a value and its text.
function fillSelect(id, choices, value) {
  byId(id).replaceChildren(...choices.map(([choice, text]) => new Option(text, choice)));
  byId(id).value = value;
}

// Cut a list into as few parts as have at most `most` items each, of nearly equal length.
function inParts(items, most) {
  const count = Math.ceil(items.length / Math.max(1, most));
  const edge = (part) => Math.ceil((part * items.length) / count);
  const parts = [];
  for (let part = 0; part < count; part++) parts.push(items.slice(edge(part), edge(part + 1)));
  return parts;
}

// A part that the reader can open. Its content is made only while it is open.
function folded(id, summary, makeContent) {
  const content = isOpen(id) ? makeContent() : [];
  return element("details", { id }, element("summary", { id: `summary.${id}` }, summary), content);
}
