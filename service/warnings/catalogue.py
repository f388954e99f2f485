"""Every warning's code and meaning. The codes are public, and a test holds the table in docs/api.md to this one."""

from enum import Enum, unique

from service.schemas.outputs import ResultWarning


@unique
class Code(Enum):
    """`Code.LACK_OF_FIT("…")` is the warning `lack_of_fit`, with a message that says what to do."""

    def __call__(self, message: str) -> ResultWarning:
        return ResultWarning(code=self.name.lower(), message=message)

    # The fit
    ESTIMATE_AT_BOUND = "A bound sets an estimate, and not the data"
    BOUND_TOO_TIGHT = "A default bound holds an estimate back from where the data clearly put it"
    NOT_IDENTIFIED = "The data are flat, or other values fit as well"
    LACK_OF_FIT = "The arm means lie further from the curve than their spread explains"
    EFFECT_UNCERTAIN = "The intervals exclude a flat curve only narrowly, which is no proof of an effect"
    LABELS_AMBIGUOUS = "Two sets of values of a formula's parameters give the same curve"

    # The curve's shape, and the test
    SHAPE_MATTERS = "A target depends on a shape that the data do not settle"
    CANDIDATE_LEFT_OUT = "There are too few doses to fit a candidate, or to design for it"
    NOT_TESTABLE = "A stage can give no p-value, so it counts as 1; or some of its arms cannot be in its test"
    STAGES_DIFFER = "Responses shifted between the stages, which the estimates do not allow for"
    STAGES_IDENTICAL = "Both stages have the same data"
    SUBJECT_REPEATED = "A `subject` is in two stages, or twice in one"
    MODEL_NOT_TESTED = "With one `model` the test runs the standard contrasts, and none is of that curve"
    INTERVALS_INCLUDE_ZERO = "The test shows an effect, but every interval for an `effect` includes 0"
    FUTILE = "Predictive power, or the decision's probability, is under the plan's `futility` threshold"
    NO_EFFECT_SHOWN = "The test showed no effect, so the estimates may describe noise"

    # The Bayesian curve, and the decision
    PRIOR_CONFLICT = "Placebo's mean is outside the central 95% of what its prior predicts"
    TOP_DOSE_UNSEEN = "The top dose has no responses, so the largest effect has a default prior"
    POSTERIOR_ROUGH = "The data are so precise that the posterior rests on a few shapes"
    DOSE_NOT_CLAIMABLE = "The chosen dose had no patients in the last stage, so it cannot be claimed"
    CURVE_ASSUMED = "The rule designs for a curve, and with none given it took Emax"
    RIGHT_DOSES_DIFFER = "Designs that are compared differ in what they count as the right dose"

    # σ
    SIGMA_NOT_ESTIMABLE = "No degrees of freedom remain"
    EXACT_FIT = "The curve passes through every response"
    SIGMA_FROM_LACK_OF_FIT = "No arm gives its spread, so σ comes from the means' distance to the curve"
    SPREAD_MISSING = "Some or all arms give no `sd` or `se`"
    SIGMA_TOO_SMALL = "The data scatter more than the given `sigma` allows"
    UNEQUAL_SPREAD = "The arms' SDs differ by more than chance, and enough to spoil the intervals"

    # Endpoints
    FIT_PENALISED = "The binomial likelihood has no finite maximum, so the fit has a penalty"
    WEIGHTS_UNCERTAIN = "The arms are too small for `by_arm` to estimate their variances well"
    ESTIMATE_IGNORED = "One of the `estimates` has so large a standard error that the fit all but ignores it"
    LOOKS_BINARY = "Every response is 0 or 1, but they were analysed as normal"
    PLACEBO_SIZE_ASSUMED = "Differences from placebo came without placebo's `n`"
    RATES_UNKNOWN = "The standard set has no response rates, so the design does not allow for them"

    # Targets
    TARGET_NOT_REACHED = "The fitted curve, or in a simulation the true one, never reaches the effect"
    TARGET_BELOW_DOSES = "The target lies below the doses tried"
    TARGET_ABOVE_DOSES = "The target lies above the doses tried"
    NO_PLACEBO = "A target or a test should start from dose 0, which no patient of the trial or stage had or will have"
    EFFECT_CHANGES_SIGN = "The curve both rises and falls from dose 0, and an `ed` refers to the larger"

    # Intervals
    ESTIMATE_OUTSIDE_INTERVAL = "A target's estimate lies outside its own recommended interval"
    PROFILE_HAS_GAP = "The data accept separate ranges, and the interval spans them all"
    MIXTURE_MUCH_WIDER = "The mixture interval is far wider than the profile interval"
    MIXTURE_SINGULAR = "Some redrawn pilots led to a stage 2 that cannot fit the curve"
    MIXTURE_UNAVAILABLE = "The mixture was asked for, and its theory does not cover this analysis"
    PLAN_ASSUMED = "`/final` had no plan, and assumed the `local` rule, or the standard shapes for stage 1's doses"
    STAGE2_DIFFERS_FROM_PLAN = "Stage 2's size, doses or shares are not the plan's; with a mixture, also its allocation"
    STAGE2_NOT_LARGE = "Stage 2 is under twice the pilot's size, too small for the mixture's theory"

    # Designs
    GUESS_OUTSIDE_BOUNDS = "No fit could confirm the guess"
    GUESS_UNUSED = "Every candidate has its own guess in place of the plan's or the scenario's"
    CURVE_UNCHECKED = "The design has no more doses than its curve has parameters, so it cannot check that curve"
    CRITERION_FELL_BACK = "The target has no design, so it is D-optimal instead"
    SHARE_MISSED = "The pending patients leave a share impossible to meet"
    PENDING_DOSE_UNKNOWN = "Pending patients are on a dose that neither the pilot nor the plan has"
    SINGULAR_DESIGN = "By itself the design cannot fit the curve"
    CAP_ON_RANGE = "A `max` share binds on a continuous range"
    DESIGNED_NEARBY = "The design is for the nearest parameter values that the doses can tell apart"
    DOSES_UNLIKE_PILOT = "The top dose of the plan or of stage 2 is over three times the pilot's, or under a third"
    DOSE_OUTSIDE_PLAN = "The `fixed` rule repeats a dose that the plan does not allow"
    RULE_NEEDS_SIGMA = "The rule needs σ, and there is none"
    PRIOR_IMPLIED = "The prior was read off the pilot's doses"
    PRIOR_UNUSED = "A prior was given, but the rule uses none"
    DESIGN_INEFFICIENT = "More doses than the `posterior` rule may use on a range would do much better"

    # Sizes
    POWER_UNEVEN = "Under some candidate the power is far below the mean"
    CURVE_ASSUMED_KNOWN = "The precision is that of each curve were it known, and the bootstrap's will be less"
    SMALL_ARMS = "So few responders are expected that the power rises unevenly with the size"

    # Simulations
    HEAVY_TAILS = "A few outlying replicates dominate an MSE"
    FITS_FAILED = "Some replicates gave no finite estimate"
    SINGULAR_INFORMATION = "The designs cannot always tell the parameters apart at the truth"

    # Imported files
    MISSING_RESPONSES = "Rows with no response were left out"
    ROWS_NOT_DATA = "Totals, notes or repeated headers were left out"
    NUMBERS_ABOVE_HEADER = "Rows above the header hold numbers, and were not read"
    SHEETS_IGNORED = "Other sheets are filled, and were not read"
    ENCODING_ASSUMED = "Text that is not Unicode was read as Windows-1252"
    RESPONSE_ASSUMED = "The only column left was taken for the response"
    UNIT_ASSUMED = "Doses with no unit were given the others' unit"
    DOSE_MAY_BE_CODE = "The doses come from a column that often holds codes, such as `TRTPN` or one with a SAS format"
    STAGES_POOLED = "A column that may mark stages was not used"
    TREATMENTS_POOLED = "Several treatments share a dose"
    DOSE_REPEATED = "A stage has several arms on one dose"
    CHECK_STAGES = "There are over two stages, or their order is not evident"
    VALUES_SCALED = "A workbook shows cells in thousands or millions, and they were read as shown"
    BRACKETS_NEGATIVE = "Numbers in brackets were read as negative"
    RESPONSES_LABELLED = "Responses that have labels were read as their numbers"
    SIZES_ASSUMED = "A column under a less usual header was taken for the arms' sizes"
    ROW_NAMES_ASSUMED = "The first cell of each row was taken for a row name, as R writes it"
    REPLICATES_ASSUMED = "Columns side by side were read as independent replicates"
    COLUMNS_WITHOUT_HEADER = "Columns of numbers have no header, and were not read"
    ROWS_MAY_BE_ARMS = "Rows were read as single patients, but look like arms or sets of replicates"
    ROWS_POOLED = "An unused column splits the rows of a dose, as a visit or a regimen would"
    SUBJECTS_MAY_REPEAT = "An unused column repeats as a patient's id would"
    TREATMENTS_DIFFER = "An unused column sets some doses apart, as another drug would"
    MEASURE_UNCERTAIN = "What was read may not be the outcome, or the spread may be another measure's"
    IMPUTED_ROWS = "Imputed or derived rows were used: by ADaM's `DTYPE`, or as non-responders"
    RAW_VISIT_FILTERED = "Rows were chosen by `VISIT`, though the data set has an analysis visit"
    ANALYSIS_FLAG_UNUSED = "Rows were used that an ADaM flag, or SPSS's `filter_$`, does not mark"
    HIDDEN_COLUMN = "A column that the workbook hides was read"
    CASES_WEIGHTED = "Each row was counted as often as SPSS's case weights say"
    MAY_BE_BINARY = "The responses have two values, and were read as normal"
    COUNTS_DERIVED = "Counts of responders were worked out from percentages or proportions"
    MISSING_COVARIATES = "Patients who lack a covariate were left out, or the covariate was"
    COVARIATE_MAY_BE_CODE = "A covariate with few whole values was read as a number"
