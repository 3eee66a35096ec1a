// Logging in and out, and changing one's own password.

import { hurry, send, site } from "./api.js";
import { cancel, closeDialog, field, form, openDialog, submit } from "./dialog.js";
import { button, h } from "./dom.js";

export const newPasswordField = (label) =>
  field(label, "password", { type: "password", required: true, minlength: 12, autocomplete: "new-password" }, "12 characters or more");

export function loginForm(...otherButtons) {
  const { has_users, wall_hours } = site.session;
  const fields = [
    !has_users &&
      h("p.note", null, "Nobody can log in yet. On the server, run ", h("code", null, "hero user add NAME --role admin")),
    field("User name", "name", { required: true, autofocus: true, autocapitalize: "none", autocomplete: "username" }),
    field("Password", "password", { type: "password", required: true, autocomplete: "current-password" }),
    wall_hours > 0 &&
      h("label.choice", null, h("input", { type: "checkbox", name: "wall" }), `Wall screen: view only, for ${wall_hours} h`),
  ];
  return form(fields, [otherButtons, submit("Log in")], async ({ name, password, wall }) => {
    await send("POST", "session", { name, password, wall: Boolean(wall) });
    hurry();
  });
}

export const askToLogIn = () => openDialog("Log in", loginForm(cancel()));

function changePassword() {
  const fields = [
    h("p", null, "This logs you out everywhere."),
    field("Present password", "current", { type: "password", required: true, autocomplete: "current-password" }),
    newPasswordField("New password"),
  ];
  const act = (values) => send("POST", "session/password", values).then(hurry);
  openDialog("Change your password", form(fields, [cancel(), submit("Change")], act));
}

async function logOut() {
  closeDialog();
  try {
    await send("DELETE", "session");
    hurry();
  } catch {
    openDialog("Not logged out", form(h("p", null, "The server did not confirm it."), [cancel(), submit("Try again")], logOut));
  }
}

export function accountButtons() {
  const { user, role } = site.session;
  if (!user) return button("Log in", askToLogIn, { class: "primary" });
  return [
    button([h("b", null, user), role], changePassword, { class: "who", title: "Change your password" }),
    button("Log out", logOut),
  ];
}
