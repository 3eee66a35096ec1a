// Builds elements. Text only ever becomes text nodes, so nothing a user typed can become markup.

function build(element, classes, attributes, children) {
  element.classList.add(...classes);
  for (const [name, value] of Object.entries(attributes ?? {})) {
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else if (name === "style") for (const pair of Object.entries(value)) element.style.setProperty(...pair);
    else if (name === "class") element.classList.add(...(value || "").split(" ").filter(Boolean));
    else if (value !== false && value != null) element.setAttribute(name, value === true ? "" : value);
  }
  return fill(element, children);
}

/** `selector` is a tag with its classes, such as "div.tile". */
export function h(selector, attributes, ...children) {
  const [tag, ...classes] = selector.split(".");
  return build(document.createElement(tag), classes, attributes, children);
}

export function svg(selector, attributes, ...children) {
  const [tag, ...classes] = selector.split(".");
  return build(document.createElementNS("http://www.w3.org/2000/svg", tag), classes, attributes, children);
}

export function fill(element, ...children) {
  drawn.delete(element);
  element.replaceChildren(...children.flat(Infinity).filter((child) => child || child === 0));
  return element;
}

const drawn = new WeakMap();

/** Draws again only if `inputs` have changed, so that a poll disturbs neither a touch nor the focus. */
export function redraw(element, inputs, draw) {
  const signature = JSON.stringify(inputs);
  if (drawn.get(element) === signature) return;
  fill(element, draw());
  drawn.set(element, signature);
}

export const button = (label, onclick, attributes) => h("button", { type: "button", onclick, ...attributes }, label);

export const words = (name) => name.charAt(0).toUpperCase() + name.slice(1).replaceAll("_", " ");

export const link = (...parts) => `#/${parts.map(encodeURIComponent).join("/")}`;

export function table(headings, rows) {
  return h(
    "table",
    null,
    h("thead", null, h("tr", null, headings.map((heading) => h("th", { scope: "col" }, heading)))),
    h("tbody", null, rows.map((cells) => h("tr", null, cells.map((cell) => h("td", null, cell))))),
  );
}
