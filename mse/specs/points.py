"""The names of reference points, as models, scenarios and output files all use them."""

import re

DYNAMIC = "dynamic_ssb0"
YEARLY = "yearly_"  # before a name, it means the point with each year's own biology
RATES = ("f_msy", "f01", "f_max", "f_crash")
BIOMASSES = ("ssb0", "ssb_msy")
EXAMPLES = (*BIOMASSES, "ssb_spr40", DYNAMIC, *RATES, "f_spr40", "yearly_ssb_msy", "yearly_f_msy")
_TITLES = {
    "ssb0": "K",
    "msy": "MSY",
    "ssb_msy": "BMSY",
    "f_msy": "FMSY",
    "f01": "F0.1",
    "f_max": "Fmax",
    "f_crash": "Fcrash",
}


def spr_of(name: str) -> float | None:
    """0.4 for `f_spr40` or `ssb_spr40`. Under 1 is no percentage, since `f_spr0.4` is surely meant as 40."""
    found = re.fullmatch(r"(?:f|ssb)_spr(\d{1,2}(?:\.\d+)?)", name)
    return float(found[1]) / 100 if found and float(found[1]) >= 1 else None


def is_computed(name: str) -> bool:
    """False for a point that a model gives."""
    plain = name.removeprefix(YEARLY)
    return name == DYNAMIC or plain in (*RATES, *BIOMASSES, "msy", "r0") or spr_of(plain) is not None


def is_rate(name: str) -> bool:
    return name.removeprefix(YEARLY).lower().startswith("f")


def is_biomass(name: str) -> bool:
    return not is_rate(name) and name.removeprefix(YEARLY) not in ("msy", "r0")


def title_of(name: str) -> str:
    if name.startswith(YEARLY):
        return f"each year's {title_of(name.removeprefix(YEARLY))}"
    if spr := spr_of(name):
        return f"F{100 * spr:g}%" if is_rate(name) else f"SSB at F{100 * spr:g}%"
    return "dynamic SSB0" if name == DYNAMIC else _TITLES.get(name, name)
