// One part of the patient view that has a request of its own. It holds an answer only while that is current.

import { bedPath, get, site } from "./api.js";
import { stopwatch } from "./time.js";

export class Feed {
  answer = null;
  failed = false;
  #subject = null;
  #revision = null;
  #asking = false;
  #sinceAsked = () => Infinity;
  #sinceDue = null;

  /** It asks again every `everyS`, and when the revision changes. `onNews` is called with each answer. */
  constructor(route, everyS, onNews) {
    Object.assign(this, { route, everyS, onNews });
  }

  /** Call at each poll. A change of stay, `parameters` or `basis` drops the answer at once. */
  follow(bed, parameters = {}, basis = null) {
    const subject = JSON.stringify([bed.stay, parameters, basis]);
    if (subject !== this.#subject) {
      this.#subject = subject;
      this.answer = this.#revision = this.#sinceDue = null;
      this.failed = false;
    }
    if (bed.revision === this.#revision && this.#sinceAsked() < this.everyS) return;
    this.#sinceDue ??= stopwatch();
    if (this.#sinceDue() > site.unit.lost_after_s) [this.answer, this.failed] = [null, true];
    if (!this.#asking) this.#ask(bed, parameters, subject);
  }

  async #ask(bed, parameters, subject) {
    const sinceAsked = stopwatch();
    this.#asking = true;
    const answer = await get(bedPath(bed.id, this.route), { stay: bed.stay, ...parameters }).catch(() => null);
    this.#asking = false;
    const inTime = sinceAsked() < this.everyS + site.unit.lost_after_s;
    if (answer?.stay === bed.stay && subject === this.#subject && inTime) {
      [this.answer, this.failed, this.#revision, this.#sinceAsked, this.#sinceDue] = [answer, false, bed.revision, sinceAsked, null];
      this.onNews();
    }
  }
}
