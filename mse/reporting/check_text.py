"""The findings of a bound check, for the page and the terminal alike."""

import pandas as pd


def verdict(checks: pd.DataFrame) -> str:
    about, others = checks.attrs, checks[checks["kind"] == "limit"]
    text = f"{about['breaches']} of {about['checks']} real values are outside their bounds."
    if about["breaches"]:
        chance = "less than 1%" if about["chance"] < 0.005 else f"{about['chance']:.0%}"
        text += f" In the simulations themselves, {chance} of replicates breach at least as many."
    return text + f" {others['outside'].sum()} of {len(others)} checks against fixed limits fail." * bool(len(others))


def breach_table(checks: pd.DataFrame) -> pd.DataFrame:
    columns = ["stock", "quantity", "year", "observed", "lower", "upper", "beyond", "percentile"]
    return checks.loc[checks["outside"], columns].rename(columns=str.capitalize)
