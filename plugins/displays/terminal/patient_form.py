"""Reads what was typed about a patient."""

import re
from collections.abc import Mapping
from datetime import date
from typing import NamedTuple

from hero_core import PATIENT_LIMITS, Patient

WEIGHT_RANGE_G = PATIENT_LIMITS["weight_g"]
MAX_AGE_YEARS = PATIENT_LIMITS["age_years"][1]
MAX_ISS = PATIENT_LIMITS["iss"][1]


class Field(NamedTuple):
    name: str
    label: str
    hint: str = ""


FIELDS = (
    Field("record_number", "Record number"),
    Field("name", "Name"),
    Field("birth_date", "Birth date", "YYYY-MM-DD"),
    Field("weight_g", "Weight", "in g, or add kg"),
    Field("age_years", "Age", "in years, for adults"),
    Field("iss", "ISS", "Injury Severity Score"),
)


class FieldError(ValueError):
    def __init__(self, field: str, remedy: str) -> None:
        super().__init__(remedy)
        self.field = field


def as_typed(patient: Patient) -> dict[str, str]:
    facts = patient.to_dict()
    return {
        name: "" if value is None else f"{value:g}" if isinstance(value, float) else str(value)
        for name, value in facts.items()
    }


def read_patient(typed: Mapping[str, str], today: date) -> Patient:
    text = {name: value.strip() for name, value in typed.items()}
    patient = Patient(
        text["record_number"],
        text["name"],
        _birth_date(text["birth_date"], today) if text["birth_date"] else None,
        _weight_g(text["weight_g"]) if text["weight_g"] else None,
        _age_years(text["age_years"]) if text["age_years"] else None,
        _iss(text["iss"]) if text["iss"] else None,
    )
    if not patient.record_number and not patient.name:
        raise FieldError("record_number", "Give a record number or a name.")
    return patient


def _birth_date(text: str, today: date) -> date:
    try:
        born = date.fromisoformat(text)
    except ValueError:
        raise FieldError("birth_date", f"Write the birth date year first, as in {today}.") from None
    if not today.year - MAX_AGE_YEARS <= born.year or born > today:
        raise FieldError("birth_date", "The birth date is in the future or too long ago.")
    return born


def _weight_g(text: str) -> float:
    if found := re.fullmatch(r"(\d+(?:\.\d+)?) *(k?)g?", text.lower()):
        weight_g = float(found[1]) * (1000 if found[2] else 1)
        if WEIGHT_RANGE_G[0] <= weight_g <= WEIGHT_RANGE_G[1]:
            return round(weight_g, 1)
    raise FieldError("weight_g", "Write the weight as 1250 or as 1.25 kg, from 200 g to 500 kg.")


def _age_years(text: str) -> float:
    if not re.fullmatch(r"\d+(\.\d+)?", text) or float(text) > MAX_AGE_YEARS:
        raise FieldError("age_years", f"The age is a number of years up to {MAX_AGE_YEARS}.")
    return float(text)


def _iss(text: str) -> int:
    if not text.isdecimal() or int(text) > MAX_ISS:
        raise FieldError("iss", f"The ISS is a whole number up to {MAX_ISS}.")
    return int(text)
