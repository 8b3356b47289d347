"""How often the headline of each further statistic covers the truth, in samples from real populations.

usage: statistics_coverage.py FOLDER [--replicates N] [--seed N] [SCENARIO ...]

FOLDER holds the populations, which docs/statistics.md describes. Each replicate draws a sample, hides 30% of the
answers by a known mechanism, and analyses it at the true lambda. The same sample without nonresponse is the yardstick.
An interval with an empty end is open on that side, and a row without an estimate is a miss.
"""

import argparse
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from ppmcli.survey.tilted import Tilted
from ppmcli.survey.tilted_statistics import OrderedItem, TiltedStatistics
from scipy import optimize, special, stats

import ppmcli
from ppmcli.analysis.prepare.limits import obvious_limits
from ppmcli.engines.base import Estimate, Imputations, Sample, Settings, Streams
from ppmcli.engines.nominal import model as nominal
from ppmcli.survey.design.base import Design, stratified_design
from ppmcli.survey.domain import Domain
from ppmcli.survey.estimands import Estimands
from ppmcli.survey.statistics.difference import Difference
from ppmcli.survey.statistics.mean import Mean
from ppmcli.survey.statistics.quantile import Quantile
from ppmcli.survey.statistics.ratio import Ratio

RESPONSE_RATE = 0.7
DISTRICTS, PER_DISTRICT = 50, 8
GRADES = [0.1, 0.4, 0.8]  # the outcome's quantiles at which it is cut into an ordered item
IMPUTATIONS = 20
Key = tuple[str, str]  # a statistic, and its level or category


@dataclass(frozen=True)
class Scenario:
    file: str
    outcome: str
    denominator: str
    predictors: tuple[str, ...]
    stratifier: str = ""  # without one, districts are drawn in proportion to their size
    cuts: tuple[float, ...] = ()
    sizes: tuple[int, ...] = ()  # 0 takes the whole stratum
    slope: float = 0.7  # of the log odds of response on the driver's normal score
    logs: bool = False  # the proxy that drives response is fitted on logarithms


BY_STAFF = (("staff",), "staff", (0.5, 0.75, 0.9, 0.97, 0.993), (100, 100, 110, 120, 110, 0))
SCENARIOS = {
    "schools": Scenario("schools", "api00", "api99", ("meals", "ell"), "api99", (0.2, 0.5), (250, 150, 100)),
    "districts": Scenario("schools", "api00", "api99", ("meals", "ell")),
    "libraries": Scenario("libraries", "expenses", "income", *BY_STAFF, logs=True),
    "loans": Scenario("loans", "loans", "staff", *BY_STAFF, logs=True),
    "towns": Scenario(
        "towns",
        "built",
        "people",
        ("people",),
        "people",
        (0.5, 0.8, 0.95, 0.99),
        (80, 100, 110, 80, 0),
        -0.7,
        True,
    ),
    "adults": Scenario(
        "adults", "systolic", "diastolic", ("age", "bmi"), "income", (0.2, 0.5), (800, 600, 600), -0.5
    ),
}


class Population:
    def __init__(self, folder: Path, scenario: Scenario) -> None:
        self.scenario = scenario
        self.frame = frame = pd.read_csv(folder / f"{scenario.file}.csv").rename(
            columns={scenario.outcome: "y"}
        )
        frame["grade"] = np.searchsorted(frame.y.quantile(GRADES), frame.y)
        if scenario.stratifier:
            frame["part"] = np.searchsorted(
                scenario.cuts, frame[scenario.stratifier].rank(method="first", pct=True)
            )
        else:
            frame["part"] = pd.factorize(frame.district)[0]
        self.parts = list(frame.groupby("part").indices.values())
        self.size = np.array([len(rows) for rows in self.parts])
        self.take = np.array(scenario.sizes) if scenario.sizes else np.minimum(self.size, PER_DISTRICT)
        self.take = np.where(self.take == 0, self.size, self.take)
        self.chances = {
            (name, lam): self._chances(name, lam) for name in ("y", "grade") for lam in ("0", "inf")
        }

    def _chances(self, name: str, lam: str) -> np.ndarray:
        frame, scenario = self.frame, self.scenario
        driver, numbers = frame[name].to_numpy(float), frame[list(scenario.predictors)].to_numpy(float)
        if lam == "0":
            z = np.column_stack(
                [pd.get_dummies(frame.group), np.log(numbers) if scenario.logs else numbers]
            ).astype(float)
            driver = z @ np.linalg.lstsq(z, np.log1p(driver) if scenario.logs else driver)[0]
        index = scenario.slope * special.ndtri(stats.rankdata(driver) / (len(driver) + 1))
        sampled = (self.take / (self.size if scenario.sizes else 1))[frame.part]
        level = optimize.brentq(
            lambda at: np.average(special.expit(at + index), weights=sampled) - RESPONSE_RATE, -20, 20
        )
        return special.expit(level + index)

    def sample(self, rng: np.random.Generator) -> tuple[pd.DataFrame, Design]:
        stratified, parts = bool(self.scenario.sizes), np.arange(len(self.parts))
        parts = parts if stratified else rng.choice(parts, DISTRICTS, p=self.size / self.size.sum())
        take = self.take[parts]
        rows = np.concatenate(
            [rng.choice(self.parts[part], self.take[part], replace=False) for part in parts]
        )
        size = self.size[parts] if stratified else np.full(DISTRICTS, self.size.sum() / DISTRICTS)
        draw, weight = np.arange(len(parts)).repeat(take), (size / take).repeat(take)
        sample = self.frame.iloc[rows].assign(draw=draw, fpc=size.repeat(take), weight=weight)
        return sample, stratified_design(
            weight, draw, None, take / size
        ) if stratified else stratified_design(weight, None, draw)

    def truth(self) -> dict[Key, float]:
        frame, means = self.frame, self.frame.groupby("group").y.mean()
        ratio, shares = (
            frame.y.sum() / frame[self.scenario.denominator].sum(),
            frame.grade.value_counts(normalize=True),
        )
        return {
            **{(f"quantile {p}", ""): np.quantile(frame.y, p, method="inverted_cdf") for p in (0.5, 0.9)},
            **{("difference", level): mean - means.iloc[0] for level, mean in means.iloc[1:].items()},
            **{(f"ratio to {name}", ""): ratio for name in ("known", "asked")},
            **{
                (model, str(code)): share
                for model in ("ordinal", "nominal")
                for code, share in shares.items()
            },
        }


def estimates(
    sample: pd.DataFrame, design: Design, scenario: Scenario, lam: float, seed: int
) -> dict[Key, Estimate]:
    """What `ppm analyze` quotes, without its other tables, which take ten times as long."""
    codes, levels = pd.factorize(sample.group, sort=True)
    z = np.column_stack(
        [sample[list(scenario.predictors)], codes[:, None] == np.arange(1, len(levels))]
    ).astype(float)
    continuous = tuple(index < len(scenario.predictors) for index in range(z.shape[1]))
    y, grade, known = (
        sample.y.to_numpy(float),
        sample.grade.to_numpy(float),
        sample[scenario.denominator].to_numpy(float),
    )
    domains = (Domain("group", codes, tuple(levels)),)
    tilted = Tilted(
        Sample(y, z, continuous=continuous), design, domains, limits=obvious_limits(y[~np.isnan(y)])
    )
    made = TiltedStatistics(tilted, y, design, 0.95)
    whole = [Quantile(0.5, 0.95), Quantile(0.9, 0.95), Ratio("known", known), Ratio("asked", known + 0 * y)]
    found = {}
    for row in made.results(whole, lam, domain="") + made.results([Difference("group", levels[0])], lam):
        probability, denominator, _ = row.qualifier
        found[
            f"{row.statistic} {probability or (denominator and f'to {denominator}')}".strip(), row.level
        ] = row.estimate

    count = len(GRADES) + 1
    indicators = [np.where(np.isnan(grade), np.nan, grade == rank) for rank in range(count)]
    ranks = Sample(grade - count, z, continuous=continuous, weight=design.weight)
    tilted = Tilted(ranks, design)
    item = OrderedItem(tilted, grade)
    for rank, share in enumerate(indicators):
        made = TiltedStatistics(tilted, share, design, 0.95, proportion=True, category=(item, rank))
        found["ordinal", str(rank)] = made.results([Mean(proportion=True)], lam)[0].estimate
    if lam == 0:
        clusters = None if scenario.sizes else sample.draw.to_numpy()
        settings = Settings((0.0,), ("mi",), 0, IMPUTATIONS, 0.95)
        (imputations,) = nominal.fit(replace(ranks, cluster=clusters), settings, Streams(seed)).imputations
        block = np.concatenate(list(imputations.blocks())) + count
        for rank, share in enumerate(indicators):
            imputed = Imputations(0.0, partial(iter, [1.0 * (block == rank)]))
            found["nominal", str(rank)] = (
                Estimands(share, design, totals=False, proportion=True).imputed(imputed, 0.95)[-1].estimate
            )
    return found


def check_headline(sample: pd.DataFrame, scenario: Scenario, lam: float, found: dict[Key, Estimate]) -> None:
    """Stop unless `ppm analyze` quotes the same tilted intervals."""
    design = {"strata": "draw", "fpc": "fpc"} if scenario.sizes else {"cluster": "draw"}
    spec = {
        "design": design | {"weight": "weight"},
        "predictors": [*scenario.predictors, "group"],
        "outcomes": [{"name": "y", "quantiles": [0.5, 0.9]}, {"name": "grade", "model": "ordinal"}],
        "domains": "group",
        "differences": "group",
        "lambda": [lam],
        "imputations": IMPUTATIONS,
    }
    rows = ppmcli.analyze(spec, data=sample.reset_index(drop=True)).estimates
    quoted = rows.ci_low[rows.headline].to_numpy()
    for key, estimate in found.items():
        if (
            not key[0].startswith(("ratio", "nominal"))
            and not np.isclose(quoted, estimate.ci_low, 1e-6, equal_nan=True).any()
        ):
            raise SystemExit(f"The headline differs for {key}.")


def coverage(population: Population, replicates: int, seed: int) -> pd.DataFrame:
    """In percent. `worst` is the largest shortfall of one level or category, and `width` is against complete data."""
    truth, runs = population.truth(), []
    for replicate in range(replicates):
        rng = np.random.default_rng([seed, replicate])
        sample, design = population.sample(rng)
        luck = rng.random(len(sample))
        for case, lam in {"complete": 0.0, "0": 0.0, "inf": np.inf}.items():
            names = () if case == "complete" else ("y", "grade")
            seen = sample.assign(
                **{
                    name: sample[name].where(luck < population.chances[name, case][sample.index])
                    for name in names
                }
            )
            found = estimates(seen, design, population.scenario, lam, replicate + 1)
            if replicate == 0:
                check_headline(seen, population.scenario, lam, found)
            for key, made in found.items():
                covered = made.status.has_estimate and not (
                    made.ci_low > truth[key] or made.ci_high < truth[key]
                )
                runs.append((*key, case, 100.0 * covered, made.ci_high - made.ci_low))
    rows = pd.DataFrame(runs, columns=["statistic", "level", "lambda", "covered", "width"])
    each = rows.groupby(["statistic", "level", "lambda"]).covered.mean().unstack()[["complete", "0", "inf"]]
    width = rows.groupby(["statistic", "lambda"]).width.median().unstack()
    return (
        each.groupby("statistic")
        .mean()
        .assign(
            worst=each[["0", "inf"]].rsub(each.complete, axis=0).max(axis=1).groupby("statistic").max(),
            width=100 * width[["0", "inf"]].max(axis=1) / width.complete,
        )
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("names", nargs="*", metavar="SCENARIO", help=", ".join(SCENARIOS))
    parser.add_argument("--replicates", type=int, default=400)
    parser.add_argument("--seed", type=int, default=1)
    args = parser.parse_intermixed_args()
    for name in args.names or SCENARIOS:
        population = Population(args.folder, SCENARIOS[name])
        print(
            name, coverage(population, args.replicates, args.seed).round(1).to_string(), sep="\n", flush=True
        )


if __name__ == "__main__":
    main()
