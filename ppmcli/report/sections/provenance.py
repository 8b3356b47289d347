"""What is needed to repeat the run."""

from collections.abc import Iterator
from pathlib import PurePath

from ppmcli.analysis.sections.regressions.rows import CoefficientRow
from ppmcli.analysis.tables import EstimateRow, lambda_text
from ppmcli.report.blocks import Block, Paragraph, facts, table
from ppmcli.report.formatting import method_name, whole
from ppmcli.report.provenance import run_header
from ppmcli.report.study import Study


def blocks(study: Study) -> Iterator[Block]:
    spec, results, versions = study.spec, study.results, dict(run_header()["versions"])
    rows: list[EstimateRow | CoefficientRow] = [*results.rows(EstimateRow), *results.rows(CoefficientRow)]
    methods = {row.method for row in rows}
    has_lambdas = any(row.lam is not None for row in rows)
    yield Paragraph(
        "run.json holds the whole specification. The same specification, data, seed and versions give the same numbers."
    )
    yield facts(
        ("Software", f"ppm {versions.pop('ppm')}"),
        ("Built on", ", ".join(f"{name} {version}" for name, version in versions.items())),
        ("Seed", str(spec.seed)),
        ("Methods", ", ".join(method_name(name) for name in spec.methods if name in methods)),
        ("Lambda", ", ".join(map(lambda_text, spec.lambdas)) if has_lambdas else ""),
        ("Posterior draws", whole(spec.draws) if "bayes" in methods else ""),
        ("Imputations", whole(spec.imputations) if "mi" in methods else ""),
        ("Confidence level", study.level),
        ("Result tables", ", ".join(f"{kind.table}.csv" for kind in results.tables)),
    )
    files = ([PurePath(file.path).name, file.sha256] for file in results.inputs)
    yield from table("Input files", ["File", "SHA-256"], files, text=(0, 1))
