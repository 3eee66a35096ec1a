// The patient view's list of figures: whatever the profile's models and features declare.

import { site } from "./api.js";
import { h, words } from "./dom.js";
import { clock, dayAndClock } from "./time.js";

export function format(value) {
  if (typeof value === "boolean") return value ? "yes" : "no";
  if (Array.isArray(value)) return value.map(format).join(" ");
  if (typeof value === "object" && value) return JSON.stringify(value);
  if (typeof value !== "number" || Number.isInteger(value)) return String(value);
  return Math.abs(value) >= 100 ? value.toFixed(0) : String(Number(Number(value.toFixed(4)).toPrecision(3)));
}

export const withUnit = (text, unit) => (["", "%"].includes(unit) ? text + unit : `${text} ${unit}`);

const fact = (label, value, attributes) => value != null && h("div.fact", attributes, h("dt", null, label), h("dd", null, value));
const remark = (text) => h("p.remark", null, text);
const group = (title, ...content) => h("section.facts", null, h("h3", null, title), h("dl", null, content));

function nested(details, labels) {
  return Object.entries(details).map(([name, value]) => {
    const label = labels.get(name) || words(name);
    if (value?.constructor !== Object) return value != null && fact(label, format(value));
    return [fact(label, ""), h("div.nested", null, nested(value, labels))];
  });
}

function modelFacts(model, score, labels) {
  if (score?.text == null) {
    return group(model.label, remark(`No score: ${score?.reason ?? "none was stored for this hour"}`), nested(score?.details ?? {}, labels));
  }
  return group(
    model.label,
    fact(`For ${dayAndClock(score.time_s)}`, `${score.elevated ? "▲ ELEVATED " : ""}${score.text}`, { class: score.elevated && "elevated" }),
    fact("Change", score.change_text ?? "no score 24 h before"),
    fact("Driven by", score.driver?.replaceAll("_", " ")),
    fact("Coefficients", score.coefficients),
    fact("Input", score.input_class),
    score.details ? nested(score.details, labels) : remark("Log in for the model's own figures."),
  );
}

function outputFacts({ name, label, unit, usual_range, note, value }) {
  const [low, high] = usual_range ?? [-Infinity, Infinity];
  const mark = typeof value !== "number" ? "" : value < low ? "▼ " : value > high ? "▲ " : "";
  const remarks = [usual_range && `usual ${low} to ${high}`, note].filter(Boolean).join("; ");
  const text = value == null ? "missing" : withUnit(format(value), unit);
  return [fact(label || words(name), mark + text, { class: mark && "unusual" }), remarks && remark(remarks)];
}

function windowFacts({ table, start_s, end_s, skipped, outputs }) {
  if (end_s == null) return group(words(table), remark("None in the last hour"));
  const shown = outputs.filter(({ name, value }) => value != null || !name.endsWith("_note"));
  return group(`${words(table)}, ${clock(start_s)} to ${clock(end_s)}`, skipped && remark(`Not used: ${skipped}`), shown.map(outputFacts));
}

export function detailsList({ scores, windows }) {
  const labels = new Map(windows.flatMap(({ outputs }) => outputs.map(({ name, label }) => [name, label])));
  return [
    site.unit.models.map((model) => modelFacts(model, scores.find((score) => score.model === model.name), labels)),
    windows.map(windowFacts),
  ];
}

export function patientFacts({ patient, first_data_s }) {
  return [
    patient?.birth_date && `Born ${patient.birth_date}`,
    patient?.weight_g && (patient.weight_g < 20_000 ? `${patient.weight_g} g` : `${patient.weight_g / 1000} kg`),
    patient?.age_years != null && `${patient.age_years} years`,
    patient?.iss != null && `ISS ${patient.iss}`,
    first_data_s != null && `Data since ${dayAndClock(first_data_s)}`,
  ].filter(Boolean).join(" · ");
}
