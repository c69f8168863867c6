"""An invented stock, simulated season by season and morph by morph, and written in the layout of a Report.sso.

It shares no code with the importer or the engine, so its figures are a known truth. Run it to renew the starter's file.
"""

import itertools
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

import numpy as np

R0, STEEPNESS, SIGMA = 20000.0, 0.75, 0.4
AGES = np.arange(11)
STARTER = Path(__file__).parents[2] / "mse" / "starter" / "assessment" / "Report.sso"


def text(*parts):
    flat = [value for part in parts for value in (part if isinstance(part, np.ndarray) else [part])]
    return " ".join(f"{value:.6g}" if isinstance(value, float) else str(value) for value in flat)


@dataclass
class Invented:
    years: range = range(2001, 2026)
    seasons: tuple = (1.0,)
    sexes: int = 1
    patterns: int = 1
    areas: int = 1
    female_share: float = 0.5
    spawning: float = 0.0  # the time of year
    settling: float = 0.0
    discard_mortality: float = 0.6
    moving: float = 0.0  # the share of the fish from age 2 that leave area 1 in each season
    is_late: bool = False  # recruits settle at age 1, on 1 January
    rising_m: float = 0.0  # in each year, as a share of the first year's
    gradient: float = 2e-5

    def __post_init__(self):
        self.morphs = list(itertools.product(range(self.sexes), range(self.patterns)))
        self.starts = np.cumsum(self.seasons) - self.seasons
        self.m_factor, self.is_there = 1.0, self.is_late <= AGES
        self.rows, self.truth = defaultdict(list), defaultdict(dict)
        numbers = np.zeros((self.areas, len(self.morphs), len(AGES)))
        for _ in range(150):
            numbers, self.ssb0 = self.one_year(numbers, None, 0.0, lambda ssb: R0)
        rng = np.random.default_rng(3)
        self.noise = rng
        for year in self.years:
            rate = np.interp(year - self.years[0], [0, 12, 18, 24], [0.05, 0.6, 0.45, 0.25])
            self.m_factor = 1 + self.rising_m * (year - self.years[0])
            self.add("Z_AT_AGE_Annual_1", year, 1, 1, year, self.mortality(0)[:-1], "_")
            luck = np.exp(rng.normal(0, SIGMA) - SIGMA**2 / 2)
            numbers, _ = self.one_year(numbers, year, rate, lambda ssb, luck=luck: self.expected(ssb) * luck)
        self.survivors, self.last_rate = numbers, rate

    def expected(self, ssb):
        return 4 * STEEPNESS * R0 * ssb / (self.ssb0 * (1 - STEEPNESS) + (5 * STEEPNESS - 1) * ssb)

    def season_of(self, time):
        return int(np.searchsorted(self.starts, time + 1e-9)) - 1

    def weight(self, morph, time):
        sex, pattern = self.morphs[morph]
        return (3.0 - sex + 0.5 * pattern) * (1 - np.exp(-0.3 * (AGES + time + 0.5))) ** 3

    def mortality(self, morph):
        return (0.2 + 0.3 / (1 + AGES) + 0.05 * self.morphs[morph][0]) * self.m_factor * (self.is_there + 1e-12)

    def selectivity(self, morph, time, half):
        return self.is_there / (1 + np.exp(-1.5 * (AGES + time - half + 0.5 * self.morphs[morph][1])))

    def one_year(self, numbers, year, rate, recruits_from):
        """Each area has a fleet. Its rate is a yearly one, and is higher in later seasons."""
        numbers, kept = numbers.copy(), 1 / (1 + np.exp(-2.0 * (AGES - 1.5)))
        dying = kept + (1 - kept) * self.discard_mortality
        cells = list(itertools.product(range(self.areas), range(len(self.morphs))))
        for season, (start, length) in enumerate(zip(self.starts, self.seasons, strict=True)):
            middle, rates = start + length / 2, [rate * (1 + 0.5 * season) / (1 + area) for area in range(self.areas)]
            total = {(a, m): self.mortality(m) + rates[a] * self.selectivity(m, middle, 3.0) * dying for a, m in cells}
            spawned = ["_"] * self.areas
            if season == self.season_of(self.spawning):
                spawned, mature = [0.0] * self.areas, (AGES > 0) / (1 + np.exp(-2.0 * (AGES - 3)))
                for area, morph in (cell for cell in cells if self.morphs[cell[1]][0] == 0):
                    output = mature * self.weight(morph, self.spawning)
                    alive = numbers[area, morph] * np.exp(-total[area, morph] * (self.spawning - start))
                    spawned[area] += alive @ output
                    if area == 0:
                        self.add("AGE_SELEX", year, "Fecund NA", year, season + 1, 1, morph + 1, "label", output)
                ssb = sum(spawned)
                recruits = recruits_from(ssb)
            settled = [0.0] * self.areas
            for area, morph in cells if season == self.season_of(self.settling) else ():
                of_sex = 1 if self.sexes == 1 else abs(self.morphs[morph][0] - self.female_share)
                share = of_sex / self.patterns * (1 if self.areas == 1 else (0.7, 0.3)[area])
                numbers[area, morph, 0] = recruits * share * np.exp(self.mortality(morph)[0] * (self.settling - start))
                settled[area] += recruits * share
            if year:
                self.write_season(year, season, numbers, total, rates, kept, spawned, settled)
            for area, morph in cells:
                numbers[area, morph] *= np.exp(-total[area, morph] * length)
            if season == len(self.seasons) - 1:
                numbers = np.concatenate(
                    [0 * numbers[..., :1], numbers[..., :-2], numbers[..., -2:].sum(-1)[..., None]], -1
                )
            if self.areas == 2:
                leaving = numbers[0] * self.moving * (AGES >= 2)
                numbers += [-leaving, leaving]
        if year:
            self.truth["ssb"][year], self.truth["recruitment"][year] = ssb, recruits
            self.add("SPAWN_RECRUIT", year, year, ssb, *[self.expected(ssb)] * 2, recruits, 0)
        return numbers, ssb

    def add(self, table, year, *parts):
        if year:
            self.rows[table].append(text(*parts))

    def write_season(self, year, season, numbers, total, rates, kept, spawned, settled):
        start, length, survey = self.starts[season], self.seasons[season], self.areas + 1
        middle, sums, seen = start + length / 2, np.zeros((self.areas, 6)), 0.0
        for area, morph in total:
            sex, pattern = self.morphs[morph]
            who = text(area + 1, pattern + 1, sex + 1, 1, 1, 1, morph + 1, year, season + 1)
            self.add("NUMBERS_AT_AGE", year, who, year + start, "B TIME", numbers[area, morph] * self.is_there)
            self.add(
                "BIOMASS_AT_AGE", year, who, year + start, "B TIME", numbers[area, morph] * self.weight(morph, start)
            )
            exposed = numbers[area, morph] * -np.expm1(-total[area, morph] * length) / total[area, morph]
            met = exposed * rates[area] * self.selectivity(morph, middle, 3.0)
            fates = {"sel": met, "dead": met * (kept + (1 - kept) * self.discard_mortality), "ret": met * kept}
            for fate, caught in fates.items():
                row = text(area + 1, area + 1, sex + 1, "XX XX", fate, morph + 1, year, season + 1, "XX TIME", caught)
                for table in ["DISCARD_AT_AGE", "CATCH_AT_AGE"][: 1 + (fate == "dead")]:
                    self.add(table, year, row)
            weight = self.weight(morph, middle)
            sums[area] += [*(caught @ weight for caught in fates.values()), *map(sum, fates.values())]
            for fleet, half in ((area + 1, 3.0), (survey, 1.5))[: 2 - area]:
                place = text(fleet, year, season + 1, sex + 1, morph + 1, "label")
                self.add("AGE_SELEX", year, "Asel2", place, self.selectivity(morph, middle, half))
                self.add("AGE_SELEX", year, "bodywt", place, weight)
            alive = numbers[area, morph] * np.exp(-total[area, morph] * length / 2)
            seen += (area == 0) * alive @ (self.selectivity(morph, middle, 1.5) * weight)
        for area in range(self.areas):
            by_fleet = [
                text(sums[fleet] * (fleet == area), rates[fleet] * (fleet == area)) for fleet in range(self.areas)
            ]
            self.add("TIME_SERIES", year, area + 1, year, "TIME", season + 1, spawned[area], settled[area], *by_fleet)
        for name, column in (("catch", 1), ("landings", 2)):
            self.truth[name][year] = self.truth[name].get(year, 0) + sums[:, column].sum()
        self.truth["fishing"][year] = self.truth["fishing"].get(year, 0) + sum(rates) * length
        if season == len(self.seasons) - 1 and year >= self.years[0] + 5:
            self.truth["survey"][year], observed = seen, 0.4 * seen * np.exp(self.noise.normal(0, 0.2))
            place = text(survey, "Survey 1", year, season + 1, 1 + 12 * middle)
            self.add("INDEX_2", year, place, seen, observed, 0.4 * seen, 0.2, 1)

    def report(self):
        ages, fleets = text(AGES), range(1, self.areas + 1)
        by_cell = f"Area Bio_Pattern Sex BirthSeas Settlement Platoon Morph Yr Seas Time Beg/Mid Era {ages}"
        by_fleet = f"Area Fleet Sex XX XX Type Morph Yr Seas XX Era {ages}"
        columns = [f"{fate}({unit})" for unit in "BN" for fate in ("sel", "dead", "retain")] + ["F"]
        of_fleets = " ".join(f"{column}:_{fleet}" for fleet in fleets for column in columns)
        each_season = range(1, len(self.seasons) + 1)
        tables = {
            "DEFINITIONS": [
                text("Season_Durations:", *self.seasons),
                text("Spawn_timing_in_season:", self.spawning - self.starts[self.season_of(self.spawning)]),
                "Fleet fleet_type timing area catch_units catch_mult survey_units survey_error Fleet_name",
                *(f"{fleet} 1 -1 {fleet} 1 0 1 0 {('Trawl', 'Longline')[fleet - 1]}" for fleet in fleets),
                f"{self.areas + 1} 3 1 1 2 0 1 0 Survey",
            ],
            "PARAMETERS": [
                "Num Label Value",
                text("1 SR_LN(R0)", np.log(R0)),
                text("2 SR_BH_steep", STEEPNESS),
                text("3 SR_sigmaR", SIGMA),
            ],
            "DERIVED_QUANTITIES": [
                "F_report_basis: _abs_F;_with_F=sum(full_Fs)",
                "Label Value",
                text("SSB_Virgin", self.ssb0),
                text("Recr_Virgin", R0),
                *(
                    text(f"{label}_{year}", value)
                    for label, name in (("SSB", "ssb"), ("Recr", "recruitment"), ("F", "fishing"))
                    for year, value in self.truth[name].items()
                ),
            ],
            "MOVEMENT": [
                f"Seas GP Source_area Dest_area minage maxage {ages}",
                *(
                    text(season, pattern + 1, "1 2 2 10", self.moving * (AGES >= 2))
                    for season, pattern in itertools.product(each_season, range(self.patterns))
                    if self.moving
                ),
            ],
            "TIME_SERIES Continuous_F": [f"Area Yr Era Seas SpawnBio Recruit_0 {of_fleets}"],
            "SPAWN_RECRUIT Function: 3": ["Yr SpawnBio exp_recr with_regime pred_recr dev"],
            "INDEX_2": ["Fleet Fleet_name Area Yr Seas Month Vuln_bio Obs Exp SE Use"],
            "AGE_SELEX": [f"Factor Fleet Yr Seas Sex Morph Label {ages}"],
            "NUMBERS_AT_AGE": [by_cell],
            "BIOMASS_AT_AGE": [by_cell],
            "CATCH_AT_AGE": [by_fleet],
            "DISCARD_AT_AGE": [by_fleet],
            "Natural_Mortality": [
                f"Bio_Pattern Sex Settlement Seas {ages}",
                *(
                    text(pattern + 1, sex + 1, 1, season, self.mortality(morph))
                    for (morph, (sex, pattern)), season in itertools.product(enumerate(self.morphs), each_season)
                ),
            ],
        }
        if self.rising_m:
            tables["Z_AT_AGE_Annual_1"] = [f"Bio_Pattern Sex Yr {ages}"]
        lines = [
            "#V3.30",
            "#_An invented stock, laid out as Stock Synthesis lays out its report. No assessment was run.",
            text("Convergence_Level:", self.gradient, "is_final_gradient"),
            "",
            *(f"Y {heading.split()[0]}" for heading in tables),
        ]
        for heading, first_lines in tables.items():
            lines += ["", heading, *first_lines, *self.rows[heading.split()[0]]]
        return "\n".join(lines) + "\n"

    def write(self, folder):
        folder.mkdir(parents=True, exist_ok=True)
        (folder / "Report.sso").write_text(self.report())
        return folder / "Report.sso"


if __name__ == "__main__":
    Invented().write(STARTER.parent)
