"""One invented stock with a known truth, as ASAP, SAM, WHAM, FLR and the Lowestoft suite would each save it."""

import gzip
import struct
from types import SimpleNamespace

import numpy as np

from mse.importers.r_values import RValue

YEARS, AGES = np.arange(1996, 2021), np.arange(1, 7)
SLOPE, DENSITY = 30.0, 0.002  # recruits = SLOPE S / (1 + DENSITY S)


def simulated(seed=1, *, plus_group=True, process_error=0.0):
    """Two fleets, the first of which discards. Arrays are [year, age]."""
    rng, grid = np.random.default_rng(seed), np.ones((len(YEARS), len(AGES)))
    stock = SimpleNamespace(m=grid * (0.2 + 0.4 / AGES), mat=grid * np.minimum(AGES / 4, 1), m_first=0.3, f_first=0.3)
    stock.weight = grid * 0.15 * AGES * np.linspace(1, 0.85, len(YEARS))[:, None]
    stock.catch_weight, stock.landed = 1.1 * stock.weight, grid * np.minimum(AGES / 3, 1)
    effort = np.interp(YEARS, [1996, 2008, 2020], [0.1, 0.9, 0.3])[:, None]
    stock.by_fleet = np.array([effort * np.minimum(AGES / 3, 1), 0.1 * grid * (AGES >= 4)])
    stock.f = stock.by_fleet.sum(axis=0)
    z, stock.n, stock.ssb = stock.m + stock.f, grid * 12000 * np.exp(-0.5 * (AGES - 1)), np.zeros(len(YEARS))
    for row in range(len(YEARS)):
        stock.ssb[row] = (stock.n * np.exp(-0.3 * z) * stock.mat * stock.weight)[row].sum()
        left = stock.n[row] * np.exp(-z[row])
        stock.survivors = np.append(left[:-2], left[-2] + left[-1] * plus_group)
        if row + 1 < len(YEARS):
            stock.n[row + 1, 0] = SLOPE * stock.ssb[row] / (1 + DENSITY * stock.ssb[row]) * rng.lognormal(0, 0.3)
            stock.n[row + 1, 1:] = stock.survivors * rng.lognormal(0, process_error, len(AGES) - 1)
    stock.exposed = stock.n * -np.expm1(-z) / z
    stock.caught = stock.f * stock.exposed
    stock.catch = (stock.caught * stock.catch_weight).sum(axis=1)
    stock.survey = (0.01 * stock.n * np.exp(-0.75 * z) * rng.lognormal(0, 0.2, grid.shape))[:, :4]
    return stock


def r(value, **attributes):
    """A dict is a named list. An underscore at the end of an attribute's name is dropped."""
    own = {}
    if isinstance(value, RValue):
        value, own = value.data, dict(value.attributes)
    elif isinstance(value, dict):
        value, own = [r(part) for part in value.values()], {"names": RValue(list(value))}
    elif isinstance(value, str):
        value = [value]
    elif value is not None and not (isinstance(value, list) and isinstance(value[0], str | RValue)):
        array = np.asarray(value, dtype=float)
        value, own = array.ravel(order="F"), {"dim": r(array.shape)} if array.ndim > 1 else {}
    return RValue(value, own | {name.rstrip("_"): r(part) for name, part in attributes.items()})


def as_binary(value):
    def integers(*numbers):
        return struct.pack(f">{len(numbers)}i", *numbers)

    def text(word):
        return integers(9, len(word.encode())) + word.encode()

    def pairs(entries):
        links = (integers(2 + 1024, 1) + text(name) + item(part) for name, part in entries.items())
        return b"".join(links) + integers(254)

    def item(one):
        if one.data is None:
            kind, body = 25, b""
        elif isinstance(one.data, np.ndarray):
            kind, body = 14, integers(len(one.data)) + one.data.astype(">f8").tobytes()
        else:
            is_text = all(isinstance(part, str) for part in one.data)
            kind, body = (
                16 if is_text else 19,
                integers(len(one.data)) + b"".join(map(text if is_text else item, one.data)),
            )
        return integers(kind + 512 * bool(one.attributes)) + body + (pairs(one.attributes) if one.attributes else b"")

    head = b"X\n" + integers(2, 0, 0)
    return b"RDX2\n" + head + pairs(value) if isinstance(value, dict) else head + item(value)


def saved(path, value):
    """A dict of values makes a workspace."""
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(gzip.compress(as_binary(value)))
    return path


def as_source(value):
    if isinstance(value.data, np.ndarray):
        body = f"c({', '.join(f'{number:.9g}' for number in value.data)})"
    elif all(isinstance(part, str) for part in value.data):
        body = "c(" + ", ".join(f'"{part}"' for part in value.data) + ")"
    else:
        body = "list(\n" + ",\n".join(map(as_source, value.data)) + ")"
    spelled = {"names": ".Names", "dim": ".Dim"}
    attributes = "".join(f", {spelled[name]} = {as_source(part)}" for name, part in value.attributes.items())
    return f"structure({body}{attributes})" if attributes else body


def asap(stock, release_mortality=0.5):
    released = stock.by_fleet[0] * (1 - stock.landed) / release_mortality
    kept = [stock.by_fleet[0] * stock.landed, stock.by_fleet[1]]
    thrown = [released, 0 * released]
    met = [landed + back for landed, back in zip(kept, thrown, strict=True)]

    def by_fleet(name, tables):
        return {f"{name}.fleet{at + 1}": table for at, table in enumerate(tables)}

    def masses(rates):
        return [(rate * stock.exposed * stock.catch_weight).sum(axis=1) for rate in rates]

    dead = [rate * release_mortality for rate in thrown]
    settings = {"units.aggregate": 2, "month": 10, "sel.start.age": 1, "sel.end.age": 4, "sel.choice": -1}
    fit = {
        "parms": {"styr": YEARS[0]},
        "options": {"frac.yr.spawn": 0.3, "Freport.agemin": 3, "Freport.agemax": 5},
        "initial.guesses": {"release.mort": [release_mortality, 1]},
        "control.parms": {"directed.fleet": [1, 0]} | {f"index.{name}": value for name, value in settings.items()},
        "WAA.mats": {"WAA.ssb": stock.weight, "WAA.jan1": 0.9 * stock.weight}
        | by_fleet("WAA.catch", [stock.catch_weight] * 2)
        | by_fleet("WAA.discard", [stock.catch_weight] * 2),
        "M.age": stock.m,
        "maturity": stock.mat,
        "N.age": stock.n,
        "catch.pred": masses(kept),
        "discard.pred": masses(dead),
        "fleet.Fmult": [rate.max(axis=1) for rate in met],
        "fleet.sel.mats": by_fleet("sel.m", [rate / rate.max(axis=1, keepdims=True) for rate in met]),
        "fleet.prop.release": by_fleet("prop.release", [released / met[0], 0 * released]),
        "fleet.FAA": by_fleet("FAA.directed", kept) | by_fleet("FAA.discarded", dead),
        "F.report": stock.f[:, 2:5].mean(axis=1),
        "SSB": stock.ssb,
        "SR.parms": {"SR.alpha": SLOPE / DENSITY, "SR.beta": 1 / DENSITY, "SR.steepness": 0.8},
        "index.sel": [np.ones(len(AGES))],
        "index.year": {"ind01": YEARS},
        "index.obs": {"ind01": stock.survey.sum(axis=1)},
        "index.cv": {"ind01": np.full(len(YEARS), 0.2)},
    }
    return "### An invented stock\n" + as_source(r(fit)) + "\n"


def sam(stock, covariance=None, **changes):
    """In the later layout, with an axis of fleets. Ages 4 to 6 share the second fleet's one F."""
    years, count = YEARS.astype(float), len(AGES)
    keys = np.array([np.arange(count), np.where(AGES >= 4, count, -1), np.full(count, -1)])
    catch_keys = [(year, 1, 1) for year in years[:-1]]
    survey_keys = [(year, 3, age) for year in years for age in AGES[:4]]

    def of_catch(*by_fleet):
        return np.stack(by_fleet, axis=-1)[:-1]

    data = {
        "fleetTypes": [0, 0, 2],
        "sampleTimes": [0, 0, 0.75],
        "years": years,
        "aux": catch_keys + survey_keys,
        "logobs": np.append(np.zeros(len(catch_keys)), np.log(stock.survey)),
        "propMat": stock.mat,
        "stockMeanWeight": stock.weight,
        "natMor": stock.m,
        "propM": 0 * stock.m + 0.3,
        "propF": np.full((len(YEARS), count, 2), 0.3),
        "landFrac": of_catch(stock.landed, 1 + 0 * stock.landed),
    } | dict.fromkeys(("catchMeanWeight", "landMeanWeight", "disMeanWeight"), of_catch(*[stock.catch_weight] * 2))
    values = {"logssb": stock.ssb, "logCatch": stock.catch[:-1], "logfbar": stock.f[:, 2:5].mean(axis=1)}
    names = [name for name, series in values.items() for _ in series]
    fit = {
        "sdrep": {
            "value": r(np.log(np.concatenate(list(values.values()))), names=names),
            "pdHess": 1,
            "covY": 0.01 * np.eye(2 * count + 1) if covariance is None else covariance,
        },
        "pl": {
            "logN": np.log(stock.n).T,
            "logF": np.log(np.column_stack([stock.by_fleet[0], stock.by_fleet[1][:, -1]])).T,
            "logSdLogN": np.log([0.3, 0.1]),
            "logSdLogObs": np.log([0.2, 0.4]),
            "rec_pars": np.log([SLOPE, DENSITY]),
        },
        "data": r(data, fleetNames=["Trawl", "Gill nets", "Autumn survey"]),
        "conf": {
            "minAge": 1,
            "maxAgePlusGroup": [1, 1, 0],
            "keyLogFsta": keys,
            "keyQpow": -np.ones(keys.shape),
            "keyVarLogN": AGES > 1,
            "keyVarObs": np.tile(AGES == 1, (3, 1)),
            "stockRecruitmentModelCode": 2,
            "fbarRange": [3, 5],
        },
        "opt": {"convergence": 0},
    }
    return r(fit | changes, class_="sam")


def wham(stock, *, has_regions, stocks=1):
    """With two projected years after its own."""

    def projected(table):
        return np.concatenate([table, table[-2:]])

    def of_stock(table):
        return np.tile(projected(table), (stocks, 1, 1, 1)) if has_regions else projected(table)

    fishing = np.array([projected(rates) for rates in stock.by_fleet])
    data = {
        "agg_catch": np.ones((len(YEARS), 2)),
        "waa": [projected(stock.weight), projected(stock.catch_weight)],
        "waa_pointer_ssb": 1,
        "waa_pointer_fleets": [2, 2],
        "waa_pointer_indices": 1,
        "mature": projected(stock.mat)[None] if has_regions else projected(stock.mat),
        "fracyr_SSB": np.full(len(YEARS) + 2, 0.3),
        "Fbar_ages": [3, 4, 5],
        "recruit_model": 3,
        "units_indices": 2,
        "agg_indices": stock.survey.sum(axis=1, keepdims=True),
    }
    for name, value in {
        "use_indices": 1,
        "selblock_pointer_indices": 1,
        "fracyr_indices": 0.75,
        "agg_index_sigma": 0.2,
    }.items():
        data[name] = np.full((len(YEARS), 1), value)
    results = {
        "NAA": of_stock(stock.n),
        "MAA": of_stock(stock.m),
        "FAA": fishing if has_regions else fishing.swapaxes(0, 1),
        "SSB": projected(stock.ssb),
        "Fbar": projected(stock.f[:, 2:5].mean(axis=1)),
        "pred_catch": projected((stock.by_fleet * stock.exposed * stock.catch_weight).sum(axis=2).T),
        "selAA": [r(np.tile(AGES <= 4, (len(YEARS), 1)))],
        "q": np.full((len(YEARS), 1), 0.01),
    }
    estimates = {"mean_rec_pars": np.log([SLOPE, DENSITY]), "log_NAA_sigma": np.log(0.3)}
    return r({"years": YEARS, "input": {"data": data}, "rep": results, "parList": estimates, "opt": {"convergence": 0}})


def quant(values, units="NA", ages=AGES, unit_names=("unique",)):
    """From [year, age], or from all six of FLR's axes."""
    values = values if values.ndim == 6 else values.T[:, :, None, None, None, None]
    labels = [ages, YEARS, unit_names, *(range(1, size + 1) for size in values.shape[3:])]
    return r(values, dimnames=[r([str(label) for label in axis]) for axis in labels], units=units)


def flstock(*stocks, plus_group=6, ages=AGES, **changes):
    """Each of the stocks is an iteration."""

    def slot(of, units="NA"):
        return quant(np.stack([of(one).T for one in stocks], axis=-1)[:, :, None, None, None], units, ages)

    slots = {
        "stock.n": slot(lambda one: one.n, "1000"),
        "harvest": slot(lambda one: one.f, "f"),
        "m": slot(lambda one: one.m),
        "mat": slot(lambda one: one.mat),
        "stock.wt": slot(lambda one: one.weight, "kg"),
        "catch.n": slot(lambda one: one.caught, "1000"),
        "landings.n": slot(lambda one: one.caught * one.landed),
        "discards.n": slot(lambda one: one.caught * (1 - one.landed)),
        "catch": quant(stocks[0].catch[:, None] * (len(stocks) == 1), ages=["all"]),
        "range": r([plus_group, 3, 5], names=["plusgroup", "minfbar", "maxfbar"]),
    }
    slots |= dict.fromkeys(("catch.wt", "landings.wt", "discards.wt"), slot(lambda one: one.catch_weight))
    slots |= dict.fromkeys(("m.spwn", "harvest.spwn"), slot(lambda one: 0 * one.m + 0.3))
    return r(None, class_="FLStock", **(slots | changes))


def flindex(stock):
    values = quant(stock.survey, ages=AGES[:4])
    return r(None, class_="FLIndex", index=values, range=r([0.7, 0.8], names=["startf", "endf"]), **{"index.q": values})


def lowestoft(folder, stock, *, with_results=True):
    """With SAM's names, and codes that are all wrong."""
    tables = {"cn": stock.caught, "cw": stock.catch_weight, "sw": stock.weight, "lf": stock.landed}
    tables |= {"nm": stock.m[:1], "mo": stock.mat[:1], "pf": [[0.3]], "pm": [[0.3]]}
    folder.mkdir(parents=True, exist_ok=True)

    def rows(table):
        return "".join("\t".join(f"{value:.9g}" for value in row) + "\n" for row in table)

    for name, table in (tables | ({"n": stock.n, "f": stock.f} if with_results else {})).items():
        layout = 1 if len(table) > 1 else 2 if len(table[0]) > 1 else 3
        (folder / f"{name}.dat").write_text(f"An invented stock\n1 2\n1996 2020\n1 6\n{layout}\n{rows(table)}")
    surveyed = rows(np.column_stack([np.full(len(YEARS), 10), 10 * stock.survey]))
    (folder / "survey.dat").write_text(f"Surveys\n666\nAutumn\n1996 2020\n1 1 0.7 0.8\n1 4\n{surveyed}")
    return folder
