// The pages behind login that hold no live numbers: daily reports, users and the audit trail.

import { newPasswordField } from "./account.js";
import { explain, get, send, site } from "./api.js";
import { cancel, closeDialog, field, form, openDialog, submit } from "./dialog.js";
import { button, fill, h, table } from "./dom.js";
import { DAY_S, clockWithSeconds, day } from "./time.js";

const AUDIT_ROWS = 200;
const ROLES = { viewer: "sees names and numbers", clinician: "also admits and discharges", admin: "also manages users and reads the audit trail" };

const page = (title, tools, content) => h("div.page", null, h("div.toolbar", null, h("h1", null, title), tools), content);

function load(target, request, draw) {
  request.then((answer) => fill(target, draw(answer)), (error) => fill(target, h("p.fault", null, explain(error))));
  return target;
}

function reportFiles({ date, files }) {
  const anchor = (file) => h("a", { href: `api/v1/reports/${date}/${file}`, target: "_blank" }, file.endsWith(".csv") ? "CSV" : "Page");
  return h("span.links", null, files.map(anchor));
}

export function reportLinks(stay) {
  return load(h("section.facts.reports"), get("reports", { stay }), ({ reports }) => [
    h("h3", null, "Daily reports"),
    reports.map((report) => h("div.fact", null, h("span", null, report.date), reportFiles(report))),
    !reports.length && h("p.remark", null, "None yet for this stay"),
  ]);
}

export function reportsView() {
  const list = load(h("div.card"), get("reports"), ({ reports }) =>
    reports.length
      ? table(["Day ending", "Unit summary"], reports.map((report) => [report.date, reportFiles(report)]))
      : h("p", null, "There are none yet. The daily-reports display writes one each night."),
  );
  return { element: page("Daily reports", null, list) };
}

function roleChoices(current) {
  const choice = ([role, meaning]) =>
    h("label.choice", null, h("input", { type: "radio", name: "role", value: role, checked: role === current }), h("span", null, role, h("small", null, meaning)));
  return Object.entries(ROLES).map(choice);
}

export function usersView() {
  const list = h("div.card");
  function dialog(title, fields, confirm, method, name) {
    const act = async (values) => {
      fill(list, draw(await send(method, name ? `users/${encodeURIComponent(name)}` : "users", values)));
      closeDialog();
    };
    openDialog(title, form(fields, [cancel(), confirm], act));
  }
  const actions = ({ name, role }) => name === site.session.user ? "You" : h(
    "div.buttons",
    null,
    button("Role", () => dialog(`Role of ${name}`, roleChoices(role), submit("Save"), "PATCH", name)),
    button("Password", () => dialog(`Password of ${name}`, newPasswordField("New password"), submit("Save"), "PATCH", name)),
    button("Remove", () => dialog(`Remove ${name}?`, h("p", null, "Their sessions and token end at once."), submit("Remove", { class: "grave" }), "DELETE", name)),
  );
  const ways = (user) => [user.has_password && "password", user.has_token && "API token"].filter(Boolean).join(", ");
  const draw = ({ users }) => table(["User", "Role", "Logs in with", ""], users.map((user) => [h("b", null, user.name), user.role, ways(user), actions(user)]));
  const add = () => {
    const fields = [field("User name", "name", { required: true, autocapitalize: "none" }), newPasswordField("Password"), roleChoices("viewer")];
    dialog("Add a user", fields, submit("Add"), "POST");
  };
  return { element: page("Users", button("Add a user", add, { class: "primary" }), load(list, get("users"), draw)) };
}

export function auditView() {
  const list = h("div.card");
  let nowS = null;
  function search(offset = 0) {
    const { days, ...wanted } = Object.fromEntries(new FormData(filters));
    const request = get("audit", { ...wanted, after_s: Math.max(0, nowS - days * DAY_S), offset, limit: AUDIT_ROWS });
    load(list, request, ({ entries, total }) => [
      table(
        ["Time", "Who", "Action", "Bed", "Stay", "Detail"],
        entries.map((each) => [`${day(each.time_s)} ${clockWithSeconds(each.time_s)}`, each.actor, each.action, each.bed, each.stay, each.detail]),
      ),
      h(
        "div.pager",
        null,
        total ? `${offset + 1} to ${offset + entries.length} of ${total}` : "No entries",
        button("Newer", () => search(offset - AUDIT_ROWS), { disabled: offset === 0 }),
        button("Older", () => search(offset + AUDIT_ROWS), { disabled: offset + AUDIT_ROWS >= total }),
      ),
    ]);
  }
  const filter = (name, label) => h("input", { name, placeholder: label, "aria-label": label, size: 10 });
  const spans = [1, 7, 30, 365].map((days) => h("option", { value: days, selected: days === 7 }, days === 1 ? "Last day" : `Last ${days} days`));
  const onsubmit = (event) => {
    event.preventDefault();
    search();
  };
  const filters = h("form.buttons", { onsubmit }, filter("actor", "Who"), filter("action", "Action"), filter("bed", "Bed"), h("select", { name: "days", "aria-label": "Period" }, spans), submit("Search"));
  return {
    element: page("Audit trail", filters, list),
    update({ now_s }) {
      const isFirst = nowS == null;
      nowS = now_s;
      if (isFirst) search();
    },
  };
}
