"""The code of a warning. One that explains a status has that status for its code instead."""

from enum import IntEnum, StrEnum
from typing import Self


class Risk(IntEnum):
    """What the cause of a warning can do to the figures that it concerns."""

    REMARK = 0  # nothing: it says what was done
    DOUBT = 1  # they may be wrong, and the user can check
    GRAVE = 2  # they must not be quoted without the warning


class Code(StrEnum):
    risk: Risk
    meaning: str

    def __new__(cls, value: str, risk: Risk = Risk.REMARK, meaning: str = "") -> Self:
        code = str.__new__(cls, value)
        code._value_, code.risk, code.meaning = value, risk, meaning
        return code

    # fmt: off
    # Reading the data
    KEY_IGNORED = "key_ignored", Risk.REMARK, "A key of the spec, or a column of a layout, has no effect in this run."
    ENCODING_FALLBACK = "encoding_fallback", Risk.REMARK, "Text was read as Windows-1252, or as UTF-8 against the file's header."
    CATALOG_UNREAD = "catalog_unread", Risk.REMARK, "A SAS catalog can't be read, so there are no value labels."
    SHEET_CHOSEN = "sheet_chosen", Risk.REMARK, "One of several sheets was read."
    FORMULAS_NOT_COMPUTED = "formulas_not_computed", Risk.DOUBT, "Formulas were never calculated, so their cells hold no answers."
    ERROR_CELLS = "error_cells", Risk.DOUBT, "A spreadsheet's error values, such as `#VALUE!`, were read as missing."
    ROWS_SKIPPED = "rows_skipped", Risk.REMARK, "Titles, labels, units or other rows that hold no unit were skipped."
    ROWS_NAMED = "rows_named", Risk.REMARK, "The header is one name short, so the first field was read as a row number."
    SHORT_ROWS = "short_rows", Risk.DOUBT, "Absent last fields, or records of blanks, were read as blank."
    POSSIBLE_TOTAL = "possible_total", Risk.DOUBT, "A row holds the sum of other rows."
    CUT_FIELDS = "cut_fields", Risk.DOUBT, "Lines of a fixed-width file end inside a field."
    DECIMAL_ASSUMED = "decimal_assumed", Risk.DOUBT, "A mark could be for decimals or for thousands, and was read as a decimal mark. Or a setup file's decimals were taken to be for display."
    THOUSANDS_MARK = "thousands_mark", Risk.DOUBT, "A mark was read as a thousands mark. Set `decimal` if it is not one."
    PERCENTAGES = "percentages", Risk.REMARK, "Percentages were read as fractions."
    NUMBERS_AS_TEXT = "numbers_as_text", Risk.REMARK, "A column of digits counts as categories."
    READ_AS_CATEGORIES = "read_as_categories", Risk.DOUBT, "A column of numbers and some text counts as categories."
    AMBIGUOUS_DATES = "ambiguous_dates", Risk.DOUBT, "Day and month can't be told apart, so the column counts as categories."
    CODES_SHORTENED = "codes_shortened", Risk.DOUBT, "Codes such as `1.23457E+17` may have lost their last digits in a spreadsheet."
    CASE_MERGED = "case_merged", Risk.REMARK, "Categories that differ only in letter case or a full stop were merged."
    READ_AS_MISSING = "read_as_missing", Risk.REMARK, "Lone capitals, dashes or words such as `none` were read as missing."
    POSSIBLE_MISSING_CODE = "possible_missing_code", Risk.DOUBT, "A value that looks like a code for no answer, or a top or bottom code, was used as data."
    DOUBTFUL_MISSING_CODE = "doubtful_missing_code", Risk.DOUBT, "A code labelled \"Not applicable\", \"None\" or \"Top code\" counts as a nonresponse."
    STACKS_DIFFER = "stacks_differ", Risk.DOUBT, "A column is absent from some stacked files, or its type or labels differ between them."
    POSSIBLE_VERSIONS = "possible_versions", Risk.GRAVE, "The file seems to have implicates or plausible values that the spec doesn't name."
    JOIN_UNMATCHED = "join_unmatched", Risk.DOUBT, "Rows of the main file have no partner in a joined file."
    JOIN_UNUSED = "join_unused", Risk.REMARK, "Rows of a joined file have no partner in the main file."
    JOIN_SHARED = "join_shared", Risk.REMARK, "The key repeats in the main file."

    # The spec against the data
    VALUE_NOT_FOUND = "value_not_found", Risk.DOUBT, "No row has a value that a condition names."
    EVENT_NOT_FOUND = "event_not_found", Risk.DOUBT, "No row has the value that `event` names."
    DERIVED_MISSING = "derived_missing", Risk.DOUBT, "A derived column is missing where one input is, though the others would settle it."
    WHERE_UNKNOWN = "where_unknown", Risk.DOUBT, "Rows in which `where` can't be decided were left out."
    MISSING_WHEN_UNKNOWN = "missing_when_unknown", Risk.DOUBT, "Values for which `missing_when` can't be decided count as reported."
    NOT_APPLICABLE = "not_applicable", Risk.REMARK, "Rows with a not-applicable code were left out."
    ANSWERED_UNASKED = "answered_unasked", Risk.DOUBT, "Answers of units that fail the outcome's `where` were left out."
    BLANK_FILTER = "blank_filter", Risk.DOUBT, "Some units replied though their filter is blank, and without `response` the totals may be too high."
    MISSING_BY = "missing_by", Risk.REMARK, "Rows that lack a `by` value form the cell `(missing)`."
    MISSING_DOMAIN = "missing_domain", Risk.DOUBT, "Rows that lack a domain are in no subgroup."
    EVENT_GUESSED = "event_guessed", Risk.DOUBT, "The outcome has two values, and `ppm` chose the one to count."
    CENSORED_VALUES = "censored_values", Risk.DOUBT, "Answers lie on a top or bottom code, so means and totals are too low or too high."
    FEW_VALUES = "few_values", Risk.DOUBT, "An outcome with few values is modelled as a number."
    LAMBDA_SKIPPED = "lambda_skipped", Risk.REMARK, "The model or the methods lack a lambda that the spec lists."
    FEW_DRAWS = "few_draws", Risk.REMARK, "Bayes has fewer than 200 draws."
    NOT_SIMULATED = "not_simulated", Risk.REMARK, "`ppm simulate SPEC` skipped a cell that it can't draw samples from."

    # Predictors
    CODES_AS_NUMBERS = "codes_as_numbers", Risk.DOUBT, "A predictor that is used as a number looks like codes."
    OUTCOME_AS_PREDICTOR = "outcome_as_predictor", Risk.REMARK, "An outcome was left out of the predictors."
    MISSING_PREDICTOR = "missing_predictor", Risk.REMARK, "A predictor has missing values."
    DROPPED_NONRESPONDENTS = "dropped_nonrespondents", Risk.DOUBT, "`missing_predictors: drop` removed nonrespondents."
    PREDICTOR_UNKNOWN = "predictor_unknown", Risk.REMARK, "Nearly all nonrespondents lack a predictor, so it was not used for them."
    PREDICTOR_MOSTLY_UNKNOWN = "predictor_mostly_unknown", Risk.DOUBT, "Nonrespondents lack a predictor far more often than respondents."
    DROPPED_TERM = "dropped_term", Risk.REMARK, "A term is constant or collinear among the respondents, or they are too few for it."
    OUTSIDE_RESPONDENTS = "outside_respondents", Risk.GRAVE, "Many nonrespondents lie outside the respondents' range of a predictor."
    UNSEEN_LEVEL = "unseen_level", Risk.DOUBT, "Some nonrespondents have a level that no respondent has."
    THIN_LEVEL = "thin_level", Risk.DOUBT, "A level has too few respondents to stand for its nonrespondents, so it was merged."
    RESPONDENTS_ONLY = "respondents_only", Risk.GRAVE, "Most models, and the cells of `by`, can't allow for a column that only respondents have."
    DOMAIN_NOT_IN_PROXY = "domain_not_in_proxy", Risk.DOUBT, "A domain is not a predictor, so imputation pulls its subgroups together."

    # Design and response rates
    LONELY_PSU = "lonely_psu", Risk.REMARK, "A stratum has one PSU, and the spec's rule was used."
    CERTAINTY_PSUS = "certainty_psus", Risk.DOUBT, "PSUs of probability 1 share a stratum with others, so standard errors may be too large."
    OMITTED_STAGE = "omitted_stage", Risk.GRAVE, "A stage of sampling seems to be missing from `design.stages`, so standard errors are too small."
    CONTRADICTED_FPC = "contradicted_fpc", Risk.GRAVE, "The `fpc` or `probability` doesn't agree with the weights, so standard errors may be wrong."
    UNWEIGHTED_DESIGN = "unweighted_design", Risk.DOUBT, "The design has strata or clusters, but no weight."
    UNUSED_REPLICATES = "unused_replicates", Risk.DOUBT, "The file seems to have replicate weights that the spec doesn't use."
    NOT_A_REPLICATE = "not_a_replicate", Risk.DOUBT, "A column that the glob of the replicates caught is no replicate, and was left out."
    ZERO_WEIGHTS = "zero_weights", Risk.REMARK, "Rows of weight 0 count in unweighted results only."
    WEIGHTLESS_NONRESPONDENTS = "weightless_nonrespondents", Risk.GRAVE, "The nonrespondents have no weight, so the weighted figures don't allow for them."
    INFORMATIVE_WEIGHTS = "informative_weights", Risk.GRAVE, "The weights carry information that the model lacks, so weighted MI may be biased."
    MISSING_WITHIN_WEIGHT = "missing_within_weight", Risk.DOUBT, "Some respondents lack the `within_weight`, so it is predicted for them."
    INFORMATIVE_WITHIN_WEIGHT = "informative_within_weight", Risk.DOUBT, "The `within_weight` predicts the outcome, so a model's weighted MI rows are marked `poor_fit`."
    CLUSTERED_RESIDUALS = "clustered_residuals", Risk.DOUBT, "Imputation ignores the clusters, so its standard errors are too small."
    EMPTY_REPLICATES = "empty_replicates", Risk.DOUBT, "Replicates that give a cell or subgroup no weight were left out of its variance."
    INELIGIBLE_WEIGHT = "ineligible_weight", Risk.REMARK, "Ineligible units lack the base weight that RR3 needs."
    INELIGIBLE_GROUP = "ineligible_group", Risk.REMARK, "Ineligible units lack the `by` or domain value that RR3 needs."
    OVERSTATED_TOTALS = "overstated_totals", Risk.DOUBT, "The gamma model leaves out units, so the models' totals are too high or too low."

    # Proxy models
    OVERFITTED_PROXY = "overfitted_proxy", Risk.DOUBT, "Rho is more than 0.1 above its cross-validated value."
    FRAGILE_PROXY = "fragile_proxy", Risk.DOUBT, "Rho is so low that a flaw in the model can move the estimates at large lambdas."
    BORROWED_VARIANCE = "borrowed_variance", Risk.REMARK, "The nonrespondents are too few or too alike to have a variance of their own."
    SKEWED_OUTCOME = "skewed_outcome", Risk.REMARK, "The outcome is too skewed for the normal model's variances and FMI."
    NOT_NORMAL = "not_normal", Risk.DOUBT, "The outcome or the proxy is far enough from normal to move the estimates."
    UNEQUAL_VARIANCE = "unequal_variance", Risk.REMARK, "The residual variance is unequal, so Bayes and MI intervals were widened."
    UNSTABLE_IMPUTATIONS = "unstable_imputations", Risk.DOUBT, "The imputations vary so wildly that the MI rows say next to nothing."
    UNSTABLE_BACK_TRANSFORM = "unstable_back_transform", Risk.DOUBT, "Transformed back, a few very large imputations dominate the MI rows."
    BIASED_BACK_TRANSFORM = "biased_back_transform", Risk.DOUBT, "Transformed back, the imputations have the wrong mean."
    CONTRADICTED = "contradicted", Risk.DOUBT, "Tilting gives a clearly different mean, so the model's rows are marked `poor_fit`."
    TOO_SMALL_TO_TILT = "too_small_to_tilt", Risk.REMARK, "The cell has too few respondents for tilting, whose rows are marked `small_count`."
    IMPOSSIBLE_IMPUTATIONS = "impossible_imputations", Risk.DOUBT, "Exported imputations pass a limit that no answer passes. Set `bounds`."
    EMPTY_BRACKET = "empty_bracket", Risk.DOUBT, "No answer lies within the bounds of some nonrespondents, so the nearest answers stand in."
    BRACKETS_IGNORED = "brackets_ignored", Risk.REMARK, "ML and Bayes can't use each unit's own bounds, so their rows are marked `poor_fit`."
    DENOMINATOR_MISSING = "denominator_missing", Risk.DOUBT, "A ratio's denominator has missing values, for which only tilting and weighting can adjust."
    FEW_EVENTS = "few_events", Risk.DOUBT, "Fewer respondents gave the rarer answer than the proxy has terms."

    # Findings
    DECIDING_ANSWER = "deciding_answer", Risk.GRAVE, "A single answer decides a figure, and lies far from its prediction."
    PUBLISHED_GAPS = "published_gaps", Risk.DOUBT, "Units with a final weight have no value as filed, so the published total leaves them out."
    NOT_CONTROLLED = "not_controlled", Risk.DOUBT, "An outcome can't be held to the known totals, so its finding doesn't use them."
    WEIGHT_SCALE = "weight_scale", Risk.REMARK, "The final and the base weights are on different scales, so no total is compared."
    TRUTH_UNKNOWN = "truth_unknown", Risk.REMARK, "`ppm backtest` left out units whose value is not known."
    NOT_SCORED = "not_scored", Risk.DOUBT, "An outcome has no model, so it has no say in whom to follow up."
    SCORE_BORROWED = "score_borrowed", Risk.REMARK, "A cell has no model, so one of all cells says whom to follow up there."

    # All cells together
    BORROWED_MODEL = "borrowed_model", Risk.DOUBT, "A cell is too small for a model of its own, so its tilting rows use that of all cells."
    CELLS_DO_NOT_ADD = "cells_do_not_add", Risk.DOUBT, "The cells' figures to quote don't add up to the overall ones, or need not."
    NO_OVERALL = "no_overall", Risk.REMARK, "Some results have no rows for all cells together."

    # The completed file
    COMPLETED_DIFFERS = "completed_differs", Risk.DOUBT, "An outcome's mean in the completed file is over two standard errors from the headline."
    COMPLETED_CONFLICTS = "completed_conflicts", Risk.DOUBT, "In some rows of the completed file, no imputation could meet every rule."
    DONORS_BORROWED = "donors_borrowed", Risk.REMARK, "Some cells of the completed file take their donors from all cells."

    # The gamma model
    EXCLUDED_ZEROS = "excluded_zeros", Risk.DOUBT, "Respondents with an outcome of zero were left out."
    EXCLUDED_MISSING_PROXY = "excluded_missing_proxy", Risk.DOUBT, "Units that lack a predictor were left out."
    EXCLUDED_NONPOSITIVE_PROXY = "excluded_nonpositive_proxy", Risk.DOUBT, "Units whose proxy is not positive were left out."
    NONPOSITIVE_PROXY = "nonpositive_proxy", Risk.REMARK, "Nonrespondents without a positive proxy take the values of like respondents."
    SHAPES_DIFFER = "shapes_differ", Risk.DOUBT, "The outcome and the proxy have different shapes, and the model gives them one."
    SLOPE_DIFFERS = "slope_differs", Risk.DOUBT, "The outcome's slope on the proxy is not the model's."
    HEAVY_TAIL = "heavy_tail", Risk.DOUBT, "A few units dominate the outcome, so intervals tend to fall short on the high side."
    LARGE_NONRESPONDENTS = "large_nonrespondents", Risk.DOUBT, "A few nonrespondents are far larger than the model allows."
    OBSERVED_RESIDUALS = "observed_residuals", Risk.REMARK, "The model doesn't fit, so imputations take their residuals from respondents."

    # Cluster models
    FEW_CLUSTERS = "few_clusters", Risk.DOUBT, "There are so few clusters that their variances lean on the priors."
    NO_SPLINE = "no_spline", Risk.REMARK, "The propensity takes too few values for a spline, so the predictors enter linearly."
    EXTREME_LINK = "extreme_link", Risk.DOUBT, "The link between response and outcome explains most of the outcome's variance."
    OUT_OF_RANGE = "out_of_range", Risk.DOUBT, "The model puts the nonrespondents' mean beyond the possible values."
    TWO_VALUES = "two_values", Risk.DOUBT, "An outcome with two values is imputed from a normal distribution."

    # Weighting and measurement error
    ITEM_NONRESPONSE = "item_nonresponse", Risk.REMARK, "Some respondents skipped this question. The estimates allow for that, and the exported weights don't."
    PARTIAL_RESPONSE = "partial_response", Risk.DOUBT, "Rows with only some outcomes of `weighting` count as nonrespondents there."
    COMPLETE_CASES_DIFFER = "complete_cases_differ", Risk.REMARK, "Sections that share an outcome have different respondents."
    OVERFITTED_SCORE = "overfitted_score", Risk.DOUBT, "The outcomes' score has fewer than 5 respondents for each of its columns."
    UNSTEADY_SCORE = "unsteady_score", Risk.DOUBT, "Another sample could give quite another canonical covariate."
    SINGLE_CELL = "single_cell", Risk.GRAVE, "The weighting has a single cell, so it can't move the mean."
    NEGATIVE_WEIGHTS = "negative_weights", Risk.DOUBT, "Linear calibration made some weights negative."
    RESCALED_TOTALS = "rescaled_totals", Risk.REMARK, "Known totals or shares were slightly off, as rounded ones are, and were rescaled."
    TOTALS_SCALE = "totals_scale", Risk.GRAVE, "The known totals look like percentages or thousands, so estimated totals may be far too small."
    SAME_SHARES = "same_shares", Risk.DOUBT, "Every cell of `by` is calibrated to the same shares."
    MISSING_CONTROL = "missing_control", Risk.DOUBT, "Some respondents lack a calibration variable, so they skip it or it is imputed."
    RELAXED_REPLICATES = "relaxed_replicates", Risk.DOUBT, "Some replicates could not be calibrated as the full sample was."
    MISSING_EFFORT = "missing_effort", Risk.DOUBT, "Respondents without a value of the effort are in no step of the curves."
    ID_NOT_UNIQUE = "id_not_unique", Risk.REMARK, "`data.id` is missing, or `weighting.id` is missing or repeats."
    PARTIAL_ROWS = "partial_rows", Risk.REMARK, "Rows with only some outcomes of `measurement_error` have the others imputed."
    MISSING_AUXILIARY = "missing_auxiliary", Risk.DOUBT, "Rows that lack the auxiliary variable were left out."
    WEAK_AUXILIARY = "weak_auxiliary", Risk.GRAVE, "The auxiliary variable is weak, so the figure that rests on it is unstable."

    # Population summaries and regressions
    FAR_FROM_POPULATION = "far_from_population", Risk.DOUBT, "A term's summary is so far from the participants' that its units or codes may differ."
    INCOMPLETE_REFERENCE = "incomplete_reference", Risk.DOUBT, "Rows of the reference survey that lack a predictor were left out."
    REFERENCE_DIFFERS = "reference_differs", Risk.GRAVE, "A code, a recode or a `where` applies to the participants, and not to the reference survey."
    REFERENCE_TABLE = "reference_table", Risk.DOUBT, "The reference looks like a table of counts, and the spec doesn't say whether it is a census."
    NOT_IN_REFERENCE = "not_in_reference", Risk.REMARK, "The reference lacks a domain, so its subgroups' sizes are estimated from the participants."
    LARGE_PANEL = "large_panel", Risk.DOUBT, "The participants seem to be a large share of the population, whose `size` is not given."
    VARIANCE_ASSUMED = "variance_assumed", Risk.DOUBT, "Only means are known, so a proportion rests on the participants' covariances."
    UNCERTAIN_PROXY = "uncertain_proxy", Risk.REMARK, "The ML intervals were widened by the error of the proxy's coefficients."
    DESIGN_IGNORED = "design_ignored", Risk.DOUBT, "A regression has no tilting rows, and its other adjusted coefficients ignore the design."
    TILTING_ONLY = "tilting_only", Risk.REMARK, "A regression lacks what ML and Bayes need, so only tilting adjusts it."
    NO_MUBNS = "no_mubns", Risk.REMARK, "A term doesn't vary among the nonrespondents, so it has no MUBNS."

    # The report
    TWO_RESPONDENTS = "two_respondents", Risk.DOUBT, "A group's figures give away its two answers, and the spec has no `disclosure`."
    REPORT_INCOMPLETE = "report_incomplete", Risk.REMARK, "Part of the report could not be made."
    # fmt: on
