"""Each of the spec's `outcomes` under its models. A model needs no more than its entry in the catalog to be shown."""

from collections.abc import Iterator

from ppmcli.catalog.models import MODELS
from ppmcli.report.blocks import Block, Method, Paragraph
from ppmcli.report.cases import Case, Outcome, Verdict
from ppmcli.report.estimate_tables import each_outcome
from ppmcli.report.sections import gamma, imputation, proxy
from ppmcli.report.sections.headline import LAMBDA_LEGEND
from ppmcli.report.study import Study


def blocks(study: Study) -> Iterator[Block]:
    def overview(outcome: Outcome) -> Iterator[Block]:
        for topic in (proxy, gamma, imputation):
            yield from topic.overview(study, outcome)

    def detail(outcome: Outcome, case: Case) -> Iterator[Block]:
        for topic in (proxy, gamma, imputation):
            yield from topic.detail(study, outcome, case)

    outcomes = [
        outcome
        for outcome in study.outcomes
        if outcome.facts.models
        and (outcome.worst.verdict is not Verdict.COMPLETE or study.spec.by or study.spec.domains)
    ]
    if any(proxy.models(outcome.worst) for outcome in outcomes):
        yield Paragraph(
            f"{LAMBDA_LEGEND} Plots write λ for lambda, and ∞ for inf. ML (maximum likelihood), Bayes and MI "
            "(multiple imputation) are ways of fitting the same model."
        )
        yield proxy.METHOD
    yield from each_outcome(study, outcomes, overview, detail)
    used = [MODELS[name] for name in study.models if name in MODELS]
    if any(model.clusters for model in used):
        yield imputation.CLUSTER_METHOD
    for model in used:
        yield Method(f"The {model.name} model", model.assumption)
