// Help: the intended use and the version, how to read the views, and what each message means.

import { site } from "./api.js";
import { h, words } from "./dom.js";
import { lastOverview } from "./overview.js";

const MANUAL = {
  "The top line": "It names the score and the coefficient set in use, and says SIMULATED when the data is not a live patient's. Times are those of the server's clock.",
  "The score": "The large number is this hour's score. From the dashed level up it is marked ▲ ELEVATED. An hour with no score shows dashes and the reason; an earlier score is never shown in its place.",
  "The trend": "Each bar is an hour. An hour of the stay with no score has no bar, and a mark on the axis. A bar that reaches the top may go past it.",
  "The indicator and messages": "● and the heart rate mean that data is coming, and ✕ No data that it is not. !! marks a fault and ! a warning. In the patient view, touch a message to read what to do.",
  "Plan, pods and list": "The plan shows beds where they stand, a pod shows a few larger, and the list sorts the unit by score or by its rise in 24 hours. Touch a bed to open it.",
  "Looking back": "In the patient view, touch the trend or use the slider and the arrows. The number, the heart rate and the details follow the yellow cursor and are marked PAST; the ECG is always live. Now returns, as the page does by itself when left alone. On the trend, Left and Right move an hour, Up and Down a day.",
  Patients: "A clinician can Admit a new patient, Edit the present one, Discharge, Restore a discharged patient, and Acknowledge an advisory. If asked whether the bed's data is all this patient's, answer No unless you are sure. If the bed's patient changes while a dialog is open, it closes and nothing is done.",
  "Logging in": "Names and numbers are hidden until you log in, and again once the page has been left alone for a while. What you view and change is recorded. Touch your name to change your password.",
};

const entry = (title, paragraphs, attributes) => h("section", attributes, h("h3", null, title), paragraphs);

/** Text between backticks is a command. */
const paragraph = (text) => h("p", null, text.split("`").map((part, index) => (index % 2 ? h("code", null, part) : part)));

/** With a `topic`, the wording of a message, that message's entry comes first. */
export function helpView(topic) {
  const { version, profile, intended_use, models, message_help } = site.unit;
  const explained = ({ title, paragraphs }) => entry(title, paragraphs.map(paragraph));
  const asked = message_help.find(({ title }) => title === topic);
  const about = (model) => entry(model.label, model.about.map(({ title, text }) => h("p", null, h("b", null, `${words(title)}: `), text)));
  return {
    element: h(
      "div.page.help",
      null,
      h("div.toolbar", null, h("h1", null, "Help"), h("span.remark", null, `hero-monitor ${version}, profile ${profile}`)),
      asked && h("div.card.asked", null, explained(asked)),
      h("div.card", null, h("h2", null, "Intended use"), h("p", null, intended_use), models.map(about)),
      h("div.card", null, h("h2", null, "Reading the screen"), h("div.columns", null, Object.entries(MANUAL).map(([title, text]) => entry(title, paragraph(text))))),
      h("div.card", null, h("h2", null, "Messages"), h("div.columns", null, message_help.map(explained))),
    ),
    rest: () => location.assign(lastOverview),
  };
}
