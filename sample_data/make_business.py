"""Write business.csv, a synthetic annual survey of service firms. No real business is in it.

Each industry and year is a stratified sample from a frame of its own. Large firms are taken with
certainty. Revenue is known for every firm, and payroll only for those that respond. A few small firms
have no employees, and so a payroll of zero. Amounts are in thousands of dollars.

Run `python sample_data/make_business.py`.
"""

import csv
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import special

from ppmcli.engines.gamma.kibble import draw_conditional

SEED = 2015
YEARS = (2021, 2022, 2023, 2024)
GROWTH = 1.04
FIRMS = 1000
# Each size class's upper limit as a quantile of revenue, and its sampling fraction.
SIZE_CLASSES = {"small": (0.6, 0.12), "medium": (0.99, 0.18), "certainty": (1.0, 1.0)}
COLUMNS = (
    "firm",
    "industry",
    "year",
    "size_class",
    "stratum",
    "frame_count",
    "weight",
    "revenue",
    "payroll",
)


@dataclass(frozen=True)
class Industry:
    mean_revenue: float
    payroll_share: float
    shape: float
    rho: float
    # The log odds of response: an intercept, and a slope on payroll over its mean.
    response: tuple[float, float]


INDUSTRIES = {
    "clinics": Industry(4200, 0.45, 1.1, 0.93, (1.2, -0.35)),
    "couriers": Industry(1500, 0.30, 0.9, 0.70, (0.3, 0.25)),
    "hospitals": Industry(38000, 0.50, 1.4, 0.985, (0.0, 0.8)),
    "warehouses": Industry(2600, 0.22, 1.0, 0.85, (0.8, 0.0)),
}


def sample_cell(name: str, year: int, rng: np.random.Generator) -> Iterator[tuple[object, ...]]:
    """The rows of one industry and year, without the firm's number."""
    industry = INDUSTRIES[name]
    size = np.sort(rng.standard_gamma(industry.shape, FIRMS)) / industry.shape
    pay = draw_conditional(size, industry.shape, industry.rho, rng)
    pay[rng.random(FIRMS) < 0.12 * np.exp(-4 * size)] = 0
    responds = rng.random(FIRMS) < special.expit(industry.response[0] + industry.response[1] * pay)
    scale = industry.mean_revenue * GROWTH ** (year - YEARS[0])
    revenue = np.ceil(scale * size).astype(int)
    payroll = np.ceil(scale * industry.payroll_share * pay).astype(int)
    first = 0
    for size_class, (limit, fraction) in SIZE_CLASSES.items():
        count = round(limit * FIRMS) - first
        taken = first + rng.choice(count, round(fraction * count), replace=False)
        design = (size_class, f"{name}-{year}-{size_class}", count, round(count / len(taken), 6))
        for firm in taken:
            yield (name, year, *design, revenue[firm], payroll[firm] if responds[firm] else "")
        first += count


def write(path: Path) -> None:
    rng = np.random.default_rng(SEED)
    rows = [row for name in INDUSTRIES for year in YEARS for row in sample_cell(name, year, rng)]
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(COLUMNS)
        writer.writerows((number, *row) for number, row in enumerate(rows, 1))


if __name__ == "__main__":
    write(Path(__file__).with_name("business.csv"))
