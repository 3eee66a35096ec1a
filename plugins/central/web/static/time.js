// Times as the station's clock shows them, whatever this device's clock and zone are.

export const HOUR_S = 3600;
export const DAY_S = 24 * HOUR_S;
const WEEKDAYS = ["Sun", "Mon", "Tue", "Wed", "Thu", "Fri", "Sat"];
const MONTHS = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"];

let zone = { clock_ahead_s: 0, utc_offsets: [{ from_s: 0, offset_s: 0 }] };

export function setZone({ clock_ahead_s, utc_offsets }) {
  zone = { clock_ahead_s, utc_offsets };
}

/** A date whose UTC fields are the station's local ones. */
export function local(timeS) {
  const wallS = timeS - zone.clock_ahead_s;
  const { offset_s } = zone.utc_offsets.findLast((change) => change.from_s <= wallS) ?? zone.utc_offsets[0];
  return new Date((wallS + offset_s) * 1000);
}

export const clock = (timeS) => local(timeS).toISOString().slice(11, 16);
export const clockWithSeconds = (timeS) => local(timeS).toISOString().slice(11, 19);
export const weekday = (timeS) => WEEKDAYS[local(timeS).getUTCDay()];
export const shortDay = (timeS) => `${weekday(timeS)} ${local(timeS).getUTCDate()}`;
export const day = (timeS) => `${shortDay(timeS)} ${MONTHS[local(timeS).getUTCMonth()]}`;
export const dayAndClock = (timeS) => `${day(timeS)} ${clock(timeS)}`;

export function duration(seconds) {
  const minutes = Math.floor(seconds / 60);
  const hours = Math.floor(minutes / 60);
  if (hours >= 48) return `${Math.floor(hours / 24)} d ${hours % 24} h`;
  if (!hours) return `${minutes} min`;
  return minutes % 60 ? `${hours} h ${String(minutes % 60).padStart(2, "0")} min` : `${hours} h`;
}

/** The times in a span at which the local clock shows a multiple of `stepS`. */
export function ticks(startS, endS, stepS) {
  const found = [];
  const grainS = Math.min(stepS, 900);
  for (let timeS = Math.ceil((startS - zone.clock_ahead_s) / grainS) * grainS; ; timeS += grainS) {
    const stationS = timeS + zone.clock_ahead_s;
    if (stationS > endS) return found;
    if (Math.round(local(stationS) / 1000) % stepS === 0) found.push(stationS);
  }
}

/** Gives a function for the seconds since now. It uses both clocks: one stops in sleep, the other can be set. */
export function stopwatch() {
  const steadyMs = performance.now();
  const wallMs = Date.now();
  return () => Math.max(performance.now() - steadyMs, Math.abs(Date.now() - wallMs)) / 1000;
}
