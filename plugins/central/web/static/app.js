// Chooses the view, polls for it, and takes its numbers off the page as soon as they may be old.
//
// A view has an `element`, and `update(answer)` for each answer to its `question`. One with `holdsNumbers` is thrown
// away when the server is lost. `rest()` undoes what a user who has walked away left behind.

import { loginForm } from "./account.js";
import { auditView, reportsView, usersView } from "./admin.js";
import { ContextChanged, Refusal, get, may, send, site } from "./api.js";
import { drawFrame, drawLost, drawStatus } from "./chrome.js";
import { closeDialog } from "./dialog.js";
import { fill, h } from "./dom.js";
import { helpView } from "./help.js";
import { listView, planView, podView } from "./overview.js";
import { patientView } from "./patient.js";
import { clockWithSeconds, setZone, stopwatch } from "./time.js";

const POLL_MS = 1000;
const WATCH_MS = 200;
const REPORT_ACTIVITY_S = 20;
const VIEWS = {
  plan: [planView],
  pod: [podView],
  list: [listView],
  bed: [patientView],
  help: [helpView],
  reports: [reportsView, "viewer"],
  users: [usersView, "admin"],
  audit: [auditView, "admin"],
};

const main = document.querySelector("#view");
let view = null;
let viewIsDue = true;
let lost = false;
let lastHeard = "";
let sinceAnswer = stopwatch();
let sinceTouch = stopwatch();
let sinceReport = () => Infinity;
let turn = 0;
let timer;

const lostAfterS = () => site.unit?.lost_after_s ?? 4;

function route() {
  try {
    const [name, argument] = location.hash.slice(2).split("/").map(decodeURIComponent);
    if (Object.hasOwn(VIEWS, name)) return [name, argument];
  } catch {
    // A mangled address gives the plan.
  }
  return ["plan"];
}

const notice = (...content) => ({ element: h("div.centred", null, h("div.card.narrow", null, content)) });

function openView() {
  const [name, argument] = route();
  const [make, role] = VIEWS[name];
  if (!site.unit) view = notice(h("h1", null, "Log in"), loginForm());
  else if (role && !may(role)) view = notice(h("h1", null, "Log in"), h("p", null, `This page needs the ${role} role.`));
  else view = make(argument);
  viewIsDue = false;
  drawFrame(name);
  fill(main, view.element);
  main.querySelector("[autofocus]")?.focus();
}

function dropView() {
  view = null;
  viewIsDue = true;
  fill(main);
}

function dropNumbers() {
  drawStatus(null);
  if (view?.holdsNumbers) dropView();
}

async function introduce() {
  const { session } = await get("session", {}, lostAfterS() * 1000);
  site.session = session;
  try {
    const { unit } = session.require_login && !session.user ? { unit: null } : await get("unit");
    if (unit && site.unit && unit.version !== site.unit.version) location.reload();
    site.unit = unit;
  } catch (error) {
    site.session = null;
    throw error;
  }
}

async function poll() {
  clearTimeout(timer);
  watch();
  const myTurn = ++turn;
  let pauseMs = view?.pollMs ?? POLL_MS;
  try {
    if (document.hidden) return;
    if (!site.session) await introduce();
    if (myTurn !== turn) return;
    if (viewIsDue) openView();
    const asking = view;
    const sinceAsked = stopwatch();
    const answer = await ask(asking);
    // An answer is as old as its question: it may have waited in a queue, or through a sleep.
    if (myTurn !== turn || asking !== view || sinceAsked() > lostAfterS()) return;
    show(answer);
    sinceAnswer = sinceAsked;
    pauseMs = Math.max(100, (view.pollMs ?? POLL_MS) - sinceAsked() * 1000);
  } catch (error) {
    if (myTurn !== turn) return;
    if (error instanceof ContextChanged) {
      site.session = null;
      closeDialog();
      dropView();
      pauseMs = 0;
    } else if (error instanceof Refusal && error.status === 404) {
      view = notice(h("h1", null, "Not found"), h("p", null, error.message), h("a", { href: "#/" }, "Go to the plan"));
      fill(main, view.element);
    }
  } finally {
    if (myTurn === turn) timer = setTimeout(poll, pauseMs);
  }
}

function show(answer) {
  lost = false;
  drawLost(null);
  if (!answer) return;
  try {
    setZone(answer);
    lastHeard = clockWithSeconds(answer.now_s);
    drawStatus(answer);
    view.update?.(answer);
  } catch (error) {
    // A half-drawn view may hold old numbers.
    reportError(error);
    lose();
  }
}

/** Null where the server answered only that a login is needed. */
async function ask(asking) {
  const [path, parameters] = asking.question ?? ["beds", { limit: 0 }];
  try {
    return await get(path, parameters, lostAfterS() * 1000);
  } catch (error) {
    if (error.status === 401 && !site.unit) return null;
    throw error;
  }
}

function lose() {
  lost = true;
  dropNumbers();
  drawLost({ lastHeard });
}

function watch() {
  if (!lost && !document.hidden && sinceAnswer() > lostAfterS()) lose();
  if (site.unit && sinceTouch() > site.unit.return_after_s) {
    sinceTouch = stopwatch();
    closeDialog();
    view?.rest?.();
  }
}

function touched() {
  sinceTouch = stopwatch();
  if (site.session?.user && sinceReport() > REPORT_ACTIVITY_S) {
    sinceReport = stopwatch();
    send("POST", "session/activity").catch(() => {});
  }
}

// A hidden page's timers stop, and its last picture is what a waking tablet shows first.
function hideOrShow() {
  dropNumbers();
  sinceAnswer = stopwatch();
  poll();
}

addEventListener("hashchange", () => {
  closeDialog();
  dropView();
  poll();
});
addEventListener("hurry", poll);
addEventListener("pagehide", dropNumbers);
document.addEventListener("visibilitychange", hideOrShow);
for (const kind of ["pointerdown", "keydown", "wheel"]) addEventListener(kind, touched, { capture: true, passive: true });
setInterval(watch, WATCH_MS);
poll();
