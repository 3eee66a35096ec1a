// Requests to the server, and what the page knows of the unit and of who is logged in.

const ROLES = ["viewer", "clinician", "admin"];
const TIMEOUT_MS = 10_000;

export const site = { session: null, unit: null };

export const may = (role) => ROLES.indexOf(site.session?.role) >= ROLES.indexOf(role);

export class Refusal extends Error {
  constructor(status, { error, field }) {
    super(error);
    this.status = status;
    this.field = field;
  }
}

/** The server has restarted, or the login has changed or ended, since the page asked who it is. */
export class ContextChanged extends Error {}

async function request(path, options, timeoutMs) {
  const response = await fetch(`api/v1/${path}`, { ...options, signal: AbortSignal.timeout(timeoutMs) });
  const context = response.headers.get("X-Hero-Context");
  if (path !== "session" && context && context !== site.session?.context) {
    throw new ContextChanged("The login has ended. Log in again.");
  }
  const answer = await response.json();
  if (!response.ok) throw new Refusal(response.status, answer);
  return answer;
}

export function get(path, parameters = {}, timeoutMs = TIMEOUT_MS) {
  const query = new URLSearchParams(Object.entries(parameters).filter(([, value]) => value != null && value !== ""));
  return request(String(query) ? `${path}?${query}` : path, {}, timeoutMs);
}

export function send(method, path, body = {}) {
  const headers = { "Content-Type": "application/json", "X-CSRF-Token": site.session?.csrf_token ?? "" };
  return request(path, { method, headers, body: JSON.stringify(body) }, TIMEOUT_MS);
}

export const bedPath = (id, rest) => `beds/${encodeURIComponent(id)}${rest ? `/${rest}` : ""}`;

export function explain(error) {
  const answered = error instanceof Refusal || error instanceof ContextChanged;
  return answered ? error.message : "The server did not answer. Check the result when it is back.";
}

/** Has the page ask for its data now, and not at the next poll. */
export const hurry = () => dispatchEvent(new Event("hurry"));
