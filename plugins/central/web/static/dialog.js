// One modal dialog at a time, and the forms in it.

import { explain } from "./api.js";
import { button, fill, h } from "./dom.js";

let shown = null;

/** A dialog with a `subject` closes when `closeDialogUnless` names another. */
export function openDialog(title, content, subject = null) {
  closeDialog();
  const element = h("dialog", { "aria-label": title, onclose: () => element.remove() }, h("h1", null, title), content);
  document.body.append(element);
  element.showModal();
  shown = { element, subject };
}

export function closeDialog() {
  shown?.element.remove();
  shown = null;
}

export function closeDialogUnless(subject) {
  if (shown?.subject != null && shown.subject !== subject) closeDialog();
}

export const cancel = (attributes) => button("Cancel", closeDialog, attributes);

export const submit = (label, attributes) => h("button", { type: "submit", class: "primary", ...attributes }, label);

export function field(label, name, attributes, hint) {
  const input = h("input", { name, autocomplete: "off", ...attributes });
  return h("label.field", null, h("span", null, label, hint && h("small", null, hint)), input);
}

/** `act` gets the form's values and the button that was pressed. If it throws, the form says why. */
export function form(fields, buttons, act) {
  const fault = h("p.fault", { role: "alert" });
  let busy = false;
  async function onsubmit(event) {
    event.preventDefault();
    if (busy) return;
    busy = true;
    element.setAttribute("aria-busy", "true");
    fill(fault);
    try {
      await act(Object.fromEntries(new FormData(element)), event.submitter);
    } catch (error) {
      fill(fault, explain(error));
      element.elements[error.field]?.focus();
    } finally {
      busy = false;
      element.removeAttribute("aria-busy");
    }
  }
  const element = h("form", { onsubmit }, fields, fault, h("div.buttons", null, buttons));
  return element;
}
