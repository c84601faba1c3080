"""Who was recorded, with everyday spellings turned into the forms that DANDI asks for."""

import re
from collections.abc import Callable
from typing import Self

from pydantic import AliasChoices, Field

from nwb_explore.errors import InputError
from nwb_explore.tasks.cells import fold

from .documents import Section, Text

_SPECIES = {
    "Mus musculus": ("mouse", "mice", "house mouse"),
    "Rattus norvegicus": ("rat", "rats", "norway rat", "brown rat"),
    "Homo sapiens": ("human", "humans", "person", "people"),
    "Macaca mulatta": ("rhesus", "rhesus macaque", "rhesus monkey"),
    "Macaca fascicularis": ("cynomolgus", "cynomolgus macaque", "long-tailed macaque"),
    "Macaca nemestrina": ("pig-tailed macaque", "pigtail macaque"),
    "Macaca fuscata": ("japanese macaque",),
    "Callithrix jacchus": ("marmoset", "common marmoset"),
    "Danio rerio": ("zebrafish", "zebra fish"),
    "Drosophila melanogaster": ("fruit fly", "drosophila"),
    "Taeniopygia guttata": ("zebra finch",),
    "Mustela putorius furo": ("ferret",),
    "Columba livia": ("pigeon",),
    "Caenorhabditis elegans": (),
}
_SEXES = {
    "M": ("m", "male", "man"),
    "F": ("f", "female", "woman"),
    "U": ("u", "unknown", "n/a", "na", "?", "unspecified"),
    "O": ("o", "other", "non-binary", "nonbinary"),
}
_AGE_UNITS = {
    "Y": ("y", "yr", "yrs", "year", "years", "yo"),
    "M": ("m", "mo", "mos", "month", "months"),
    "W": ("w", "wk", "wks", "week", "weeks"),
    "D": ("d", "day", "days"),
}
_N = r"\d+(?:\.\d+)?"
_DURATION = rf"P(?=\d|T\d)({_N}Y)?({_N}M)?({_N}W)?({_N}D)?(T(?=\d)({_N}H)?({_N}M)?({_N}S)?)?"


class Subject(Section):
    """The ``subject`` section of a recipe or layout."""

    id: Text | None = Field(default=None, validation_alias=AliasChoices("id", "subject_id"))
    species: Text | None = None
    sex: Text | None = None
    age: Text | None = None
    description: Text | None = None
    strain: Text | None = None
    genotype: Text | None = None
    weight: Text | None = None
    date_of_birth: Text | None = None

    def standardized(self, origin: str) -> tuple[Self, list[str]]:
        """The subject in DANDI's forms, and a note for each field that changed."""
        changes, faults, notes = {}, [], []
        for field, (standard, advice) in _FORMS.items():
            given = getattr(self, field)
            if not given:
                continue
            changes[field] = standard(given)
            if changes[field] is None:
                faults.append(f'{origin}, subject.{field}: "{given}" is not understood. {advice}')
            elif changes[field] != given:
                notes.append(f'subject.{field} "{given}" is stored as "{changes[field]}".')
        if faults:
            raise InputError(*faults)
        return self.model_copy(update=changes), notes


def _species(given: str) -> str | None:
    word = fold(given.replace("_", " "))
    for latin, common in _SPECIES.items():
        genus, species, *_ = latin.casefold().split()
        if word in (*common, latin.casefold(), f"{genus[0]}. {species}"):
            return latin
    taxon = r"http://purl\.obolibrary\.org/obo/NCBITaxon_\d+"
    everyday = re.search(r"\b(monkey|macaque|mouse|rat|primate)\b", word)
    latin_form = re.fullmatch(rf"[A-Z][a-z]+( [a-z]+){{1,2}}|{taxon}", given)
    return given if latin_form and not everyday else None


def _sex(given: str) -> str | None:
    if given in ("XX", "XO"):
        return given
    return next((code for code, words in _SEXES.items() if fold(given) in words), None)


def _age(given: str) -> str | None:
    if re.fullmatch(rf"{_DURATION}(/({_DURATION})?)?|/{_DURATION}", given.upper()):
        return given.upper()
    text = re.sub(r"[ -]old$", "", fold(given))
    if text in ("unknown", "n/a", "na", "?"):
        return "P0D/"
    if postnatal := re.fullmatch(r"(?:p|pnd|postnatal day) ?(\d+)", text):
        return f"P{postnatal[1]}D"
    if span := re.fullmatch(rf"({_N}) ?(?:-|\N{{EN DASH}}|to) ?({_N}) ?([a-z]+)", text):
        low, high = (_duration(f"{end} {span[3]}") for end in span.groups()[:2])
        return f"{low}/{high}" if low and high else None
    if least := re.fullmatch(rf"(?:>=? ?|over |at least )(.*)|({_N})\+(.*)", text):
        low = _duration("".join(filter(None, least.groups())))
        return f"{low}/" if low else None
    return _duration(text)


def _duration(text: str) -> str | None:
    part = rf"({_N})[ -]?([a-z]+)"
    if re.sub(rf"{part}|,| |and", "", text):
        return None
    parts = re.findall(part, text)
    terms = [n + unit for unit, words in _AGE_UNITS.items() for n, word in parts if word in words]
    iso = "P" + "".join(terms)
    return iso if len(terms) == len(parts) and re.fullmatch(_DURATION, iso) else None


def _weight(given: str) -> str | None:
    match = re.fullmatch(rf"({_N}) ?(kg|g|mg|kilograms?|grams?)", fold(given))
    if match is None:
        return None
    return f"{match[1]} " + {"k": "kg", "g": "g", "m": "mg"}[match[2][0]]


_FORMS: dict[str, tuple[Callable[[str], str | None], str]] = {
    "species": (_species, "Give the Latin name, such as Mus musculus or Macaca mulatta."),
    "sex": (_sex, "Write M, F, O for other or U for unknown."),
    "age": (_age, 'Give it with a unit, as "12 weeks", "20-35 years" or P90D, or write unknown.'),
    "weight": (_weight, 'Give it with a unit, as "23.5 g" or "8 kg".'),
}
