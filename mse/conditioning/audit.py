"""The cautions about one conditioned model. docs/cautions.md gives each threshold."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from mse.conditioning.conditioned import OperatingModel
from mse.conditioning.likelihood import fitted_errors
from mse.conditioning.uncertainty import Covariance
from mse.data.arrays import SeriesKey
from mse.files.cautions import Caution
from mse.population.harvest import SOFT_KNEE
from mse.population.history import initial_catches, run_history, survival_residuals
from mse.specs.model import ALL_STOCKS
from mse.specs.parameters import FISHING_RATES, Parameter
from mse.specs.stock import Target

_CATCH_MISSED_IN_A_YEAR, _CATCH_MISSED_IN_ALL = 0.1, 0.005  # of a fleet's, and of a stock's
_TARGET_MISSED, _TARGET_SDS = 0.02, 2.5  # a miss must be beyond both
_CATCH_SDS = 3.5
_NEAR_THE_CAP = 0.95
_NAMES_IN_A_FINDING = 3
_REPLAY_DIFFERS = 0.1
_NEARLY_AS_GOOD = 2.0  # in the negative log-likelihood
_ANOTHER_RATIO, _ANOTHER_GAP = 1.2, 0.03  # two depletions must differ by both
_FEWEST_RESIDUALS = 4  # beyond those that the catchabilities use up
_SMALLEST_ERROR = 0.05
_OFFSET_ERRORS, _OFFSET_RATIO = 2.5, 1.25  # a mean residual must be beyond both
_UNSEEN_K = 10  # times the highest spawning biomass
_NOISIER = 2.0  # the residuals' SD over the declared one
_FAR_FROM_DISCARDS = 1.5  # in the log, whatever their error
_YEARS_UNOBSERVED = 5
_AGE_0_LEFT_OUT = 0.02  # of K


def audit_model(om: OperatingModel) -> list[Caution]:
    audits = (
        _carried,
        _catches,
        _discards,
        _samples_without_catch,
        _targets,
        _undetermined,
        _mature_recruits,
        _replay,
        _earlier_format,
        _rates_not_fitted,
        _bounds,
        _unseen_k,
        _rival_optima,
        _indices,
        _last_observation,
    )
    return [caution._replace(om=om.model.label) for audit in audits for caution in audit(om)]


def audit_covariance(om: OperatingModel, covariance: Covariance) -> list[Caution]:
    if not covariance.undetermined or (om.fit and not om.fit.converged):
        return []
    names = list(dict.fromkeys(name.partition("[")[0] for name in covariance.undetermined))
    finding = f"the Hessian is not positive definite along {_some(names)}"
    return [Caution("hessian", finding, om.model.label)]


def _carried(om: OperatingModel) -> Iterator[Caution]:
    yield from om.model.cautions


def _catches(om: OperatingModel) -> Iterator[Caution]:
    if not om.spec.data.catches:
        return
    recorded, errors = om.model.data.catches, om.population.catch_errors * om.layout.has_rates
    # A catch with a stated error is missed only by what lies beyond that error's reach.
    least = recorded * np.exp(-_CATCH_SDS * errors)
    missed = np.where(errors > 0, np.maximum(least - om.history.caught, 0), recorded - om.history.caught)
    share_missed = missed / np.maximum(recorded, 1e-300)
    for stock, is_of_stock in zip(om.spec.stocks, om.population.unit_stocks.T, strict=True):
        of_whole = (missed @ is_of_stock).sum() / max((recorded @ is_of_stock).sum(), 1e-300)
        row, unit = np.unravel_index((share_missed * is_of_stock).argmax(), recorded.shape)
        worst = (share_missed * is_of_stock)[row, unit]
        if worst > _CATCH_MISSED_IN_A_YEAR or of_whole > _CATCH_MISSED_IN_ALL:
            finding = f"{of_whole:.1%} of the recorded catch of {stock} is not taken, and {worst:.0%} of that by "
            finding += f"{om.model.units[unit].fleet} in {om.spec.year_list[row]}"
            yield Caution("catch_not_taken", finding, stock=stock)
        elif capped := _years_on_cap(om, stock):
            finding = f"the fishing of {stock} is at its cap in {_some(capped)}"
            yield Caution("past_cap", finding, stock=stock)


def _discards(om: OperatingModel) -> Iterator[Caution]:
    for (fleet, stock), data in om.model.data.discards.items():
        residuals = np.log(data.values / om.evaluation.expected["discards", fleet, stock])[data.used > 0]
        if not len(residuals):
            continue
        variance = data.sampling_variance.mean() + om.values[om.spec.fleets[fleet].discard_sd] ** 2
        allowed = min(math.sqrt(variance) * max(_NOISIER, _CATCH_SDS / math.sqrt(len(residuals))), _FAR_FROM_DISCARDS)
        if math.sqrt((residuals**2).mean()) > allowed:
            finding = f"the discards of {stock} by {fleet} are {np.exp(residuals.min()):.2g} to "
            finding += f"{np.exp(residuals.max()):.2g} times the model's"
            yield Caution("discards_missed", finding, stock=stock, subject=fleet)


def _years_on_cap(om: OperatingModel, stock: str) -> list[int]:
    peaks = om.peak_fishing[:, om.population.stocks.index(stock)]
    return om.spec.year_list[peaks > _NEAR_THE_CAP * om.population.rule.max_fishing].tolist()


def _some(items: Sequence[object]) -> str:
    others = len(items) - _NAMES_IN_A_FINDING
    return ", ".join(map(str, items[:_NAMES_IN_A_FINDING])) + f" and {others} more" * (others > 0)


def _samples_without_catch(om: OperatingModel) -> Iterator[Caution]:
    spec, data = om.spec, om.model.data
    for section in ("age_compositions", "length_compositions") if spec.data.catches else ():
        for (name, stock), sample in spec.series(section).items():
            fleets = spec.source_of(name, sample)[0]
            is_sampled = [unit.fleet in fleets and stock in (unit.stock, *ALL_STOCKS) for unit in om.model.units]
            rows = getattr(data, section)[name, stock].rows
            years = spec.year_list[rows[~data.catches[rows][:, is_sampled].any(axis=1)]].tolist()
            if fleets and years:
                finding = f"{section}.{name} has samples from {_some(years)}, when its fleets have no catch"
                yield Caution("doubtful_data", finding, stock=stock, subject=f"{section}.{name}")


def _is_missed(target: Target, reached: float) -> bool:
    return abs(math.log(max(reached, 1e-300) / target.value)) > max(_TARGET_MISSED, _TARGET_SDS * target.sd)


def _targets(om: OperatingModel) -> Iterator[Caution]:
    highest_rate = om.population.rule.max_fishing * (1 if om.spec.data.catches else SOFT_KNEE)
    for position, (name, stock) in enumerate(om.spec.stocks.items()):
        missed = {}
        if stock.depletion and _is_missed(stock.depletion, om.depletion[position]):
            missed["depletion"] = (stock.depletion.value, om.depletion[position])
        if stock.initial_catch and _is_missed(stock.initial_catch, initial_catches(om.population)[position]):
            missed["initial_catch"] = (stock.initial_catch.value, initial_catches(om.population)[position])
        if stock.initial_rate and stock.initial_rate.start is None and om.values[stock.initial_rate] > highest_rate:
            missed["initial_rate"] = (om.values[stock.initial_rate], highest_rate)
        for key, (wanted, reached) in missed.items():
            finding = f"stocks.{name}.{key} asks for {wanted:.5g}, and the model reaches {reached:.5g}"
            yield Caution("target_missed", finding, stock=name, subject=key)


def _replay(om: OperatingModel) -> Iterator[Caution]:
    if om.model.data.numbers is None:
        return
    differences = abs(run_history(om.population, replay=True).ssb / om.history.ssb - 1).max(axis=0)
    steps = (
        np.sqrt((survival_residuals(om.population, om.history) ** 2).mean(axis=(0, 2)))
        if len(om.history.ssb) > 1
        else differences
    )
    for (stock, declared), difference, step in zip(om.spec.stocks.items(), differences, steps, strict=True):
        # A replay has no errors in survival, so it strays from an assessment that has.
        is_process_error = declared.survival is not None and step < _NOISIER * om.values[declared.survival.sigma]
        if difference > _REPLAY_DIFFERS and not is_process_error:
            finding = f"our equations miss the assessment's spawning biomass of {stock} by up to {difference:.0%}"
            yield Caution("replay_differs", finding, stock=stock)


def _earlier_format(om: OperatingModel) -> Iterator[Caution]:
    if om.fit is None or om.fit.format_version > 1 or om.model.data.numbers is None:
        return
    for name, stock in om.spec.stocks.items():
        if stock.recruitment.deviations_from or stock.recruitment.deviations_until:
            finding = f"the curve of {name} was fitted to all years by mse 0.1, so its deviations_from and "
            yield Caution("unused_input", finding + "deviations_until have no effect until it is refitted", stock=name)


def _rates_not_fitted(om: OperatingModel) -> Iterator[Caution]:
    could_be = om.spec.data.catches and not om.spec.data.numbers
    if om.spec.fishing_rates == "fitted" and could_be and om.estimates and FISHING_RATES not in om.estimates:
        why = "there are too many catches to fit a rate to each, or that search failed"
        yield Caution("unused_input", f'fishing_rates = "fitted" has no effect: {why}', subject="fishing_rates")


def _key_parameters(om: OperatingModel, name: str) -> list[Parameter]:
    """Those that set a stock's size, productivity and variability."""
    stock = om.spec.stocks[name]
    mortality = [stock.mortality.young, stock.mortality.old] if stock.mortality else []
    recruitment = [stock.recruitment.sigma, stock.recruitment.autocorrelation]
    shape = stock.recruitment.steepness if stock.recruitment.has_steepness else None
    shape = stock.recruitment.breakpoint if stock.recruitment.form == "hockey_stick" else shape
    found = [stock.size, shape, *recruitment, stock.initial_rate, *mortality]
    return [parameter for parameter in found if isinstance(parameter, Parameter)]


def _undetermined(om: OperatingModel) -> Iterator[Caution]:
    """Counts what could inform the key parameters. An index's first value only sets its own catchability."""
    spec, data = om.spec, om.model.data
    if data.numbers is not None or data.age_compositions or data.length_compositions or data.regional_averages:
        return
    for name, stock in spec.stocks.items():
        facts = bool(stock.depletion) + bool(stock.initial_catch)
        for key, index in spec.series("indices").items():
            if key[1] in (name, *ALL_STOCKS):
                facts += max(_fitted_values(om, key) - (index.catchability is None), 0)
        behind = [one for parameter in _key_parameters(om, name) for one in spec.estimated_behind(parameter)]
        free = [one for one in dict.fromkeys(behind) if not spec.declared[one].prior]
        if len(free) > facts:
            basis = f"only {facts} value{'s' * (facts > 1)}" if facts else "no data"
            yield Caution("undetermined", f"there is {basis} from which to estimate {' and '.join(free)}", stock=name)


def _mature_recruits(om: OperatingModel) -> Iterator[Caution]:
    if om.spec.ages[0] > 0:
        return
    for position, (name, biology) in enumerate(om.population.biology.items()):
        stock = biology.stock
        output = biology.column(stock.fecundity) if stock.fecundity else biology.weight(0)
        spawners = stock.spawning_share * om.population.sex_shares[position, 0, 0]
        left_out = biology.maturity[0, 0, 0] * output[0, 0, 0] * spawners
        share = left_out * om.population.curve.r0[position] / om.population.curve.ssb0[position]
        if share > _AGE_0_LEFT_OUT:
            finding = f"the maturity of {name} at age 0 has no effect, since those fish are born of the year's "
            finding += f"spawners: it would add {share:.0%} to K"
            yield Caution("unused_input", finding, stock=name, subject="maturity")


def _bounds(om: OperatingModel) -> Iterator[Caution]:
    layout = om.layout
    values = dict(zip(layout.names, layout.natural(om.position), strict=True))
    on_bound = {name for name, is_on in zip(layout.names, layout.at_bound(om.position), strict=True) if is_on}
    for stock in om.spec.stocks:
        names = [name for parameter in _key_parameters(om, stock) for name in om.spec.estimated_behind(parameter)]
        for name in dict.fromkeys(names):
            starts_unfished = name.endswith(".initial_rate") and values[name] < 1e-6
            if name in on_bound and not starts_unfished:
                yield Caution("on_bound", f"{name} is on its bound of {values[name]:.4g}", stock=stock, subject=name)


def _unseen_k(om: OperatingModel) -> Iterator[Caution]:
    ratios = om.population.curve.ssb0 / om.history.ssb.max(axis=0)
    for (name, stock), ratio in zip(om.spec.stocks.items(), ratios, strict=True):
        if om.spec.estimated_behind(stock.size) and ratio > _UNSEEN_K:
            yield Caution("unseen_k", f"K of {name} is {ratio:.0f} times its highest spawning biomass", stock=name)


def _rival_optima(om: OperatingModel) -> Iterator[Caution]:
    if om.fit is None:
        return
    rivals = [other for other in om.fit.other_optima if other.nll - om.fit.nll < _NEARLY_AS_GOOD]
    for stock, depletion in om.fit.depletion.items():
        for rival in rivals:
            other = rival.depletion[stock]
            if max(other, depletion) > _ANOTHER_RATIO * min(other, depletion) and abs(other - depletion) > _ANOTHER_GAP:
                finding = f"{stock} is at {depletion:.2f} of K, but at {other:.2f} in another optimum whose "
                finding += f"log-likelihood is only {rival.nll - om.fit.nll:.2g} lower"
                yield Caution("rival_optimum", finding, stock=stock)
                break


def _fitted_values(om: OperatingModel, key: SeriesKey) -> int:
    return int(om.model.data.indices[key].used.sum()) if om.spec.indices[key[0]][key[1]].weight else 0


def _residuals_behind_sd(om: OperatingModel, key: SeriesKey) -> int:
    """Over all the series that share this one's estimated `sd`. Each estimated catchability uses up a value."""
    spec, series = om.spec, om.spec.series("indices")
    estimated = set(spec.estimated_behind(series[key].sd))
    count = 0
    for other, index in series.items():
        if estimated & set(spec.estimated_behind(index.sd)):
            is_scale_fixed = index.catchability is not None and not spec.estimated_behind(index.catchability)
            count += max(_fitted_values(om, other) - (not is_scale_fixed), 0)
    return count


def _doubt_about_error(om: OperatingModel, key: SeriesKey) -> str | None:
    index = om.spec.indices[key[0]][key[1]]
    _, residuals, variance = fitted_errors(om.population, key, om.index_fits[key])
    if not len(residuals):
        return None
    stated, seen = math.sqrt(variance.mean()), math.sqrt((residuals**2).mean())
    if not om.spec.estimated_behind(index.sd):
        is_noisier = len(residuals) > _FEWEST_RESIDUALS and seen > _NOISIER * stated
        return f"is given an error of {stated:.2f}, but its residuals have {seen:.2f}" if is_noisier else None
    if _residuals_behind_sd(om, key) < _FEWEST_RESIDUALS:
        return (
            f"has too few fitted values ({_fitted_values(om, key)}) to estimate its error, which came to {stated:.2g}"
        )
    simulated = seen if index.fleet else stated
    return f"has an estimated error of only {simulated:.2g}" if simulated < _SMALLEST_ERROR else None


def _offset(om: OperatingModel, key: SeriesKey) -> str | None:
    """A catchability that is fixed or shared can leave a series to one side of the model, and so step at the join."""
    residuals = fitted_errors(om.population, key, om.index_fits[key]).residuals
    if len(residuals) <= _FEWEST_RESIDUALS:
        return None
    standard_error = residuals.std(ddof=1) / math.sqrt(len(residuals))
    if abs(residuals.mean()) > max(_OFFSET_ERRORS * standard_error, math.log(_OFFSET_RATIO)):
        return f"is on average {math.exp(residuals.mean()):.2g} times what its catchability gives"
    return None


def _doubt_about_scale(om: OperatingModel, key: SeriesKey) -> str | None:
    catchability, rows = om.spec.indices[key[0]][key[1]].catchability, len(om.model.data.indices[key].rows)
    if catchability is not None:
        is_unfitted = catchability.start is not None and not catchability.prior and not _fitted_values(om, key)
        return "has no fitted value from which to estimate its catchability" if is_unfitted else _offset(om, key)
    if not rows and len(om.model.observed[key]):
        last = om.spec.years[1]
        return f"has values only after {last}, so they are scaled to the stock of {last}"
    return "is scaled by a single value" if rows == 1 else None


def _indices(om: OperatingModel) -> Iterator[Caution]:
    for (name, stock), index in om.spec.series("indices").items():
        if not index.future:
            continue
        for kind, find_doubt in (("index_error", _doubt_about_error), ("index_scale", _doubt_about_scale)):
            if doubt := find_doubt(om, (name, stock)):
                yield Caution(kind, f"{name} of {stock} {doubt}", stock=stock, subject=name)


def _last_observation(om: OperatingModel) -> Iterator[Caution]:
    data = om.model.data
    if data.numbers is not None or not len(om.position):
        return
    sections = (data.indices, data.age_compositions, data.length_compositions, data.age_length_keys)
    rows = [row for section in sections for series in section.values() for row in series.rows[series.used > 0]]
    last_observed, last = om.spec.years[0] + max(rows, default=0), om.spec.years[1]
    if rows and last - last_observed >= _YEARS_UNOBSERVED:
        yield Caution("stale_data", f"the model runs to {last}, but is fitted to nothing after {last_observed}")
