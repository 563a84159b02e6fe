"""The words of every finding: the category of its warning, and a template that `wording` explains."""

from sklearn.exceptions import ConvergenceWarning

from .._diagnostics.kinds import Kind
from ..exceptions import BoundaryWarning, DataWarning, InferenceWarning, SelectionWarning, SeparationWarning

UNPAIRED = (
    "No row observes both margins, so the data say nothing of the dependence, and there is no estimate of it."
)
_OTHER_STRATEGY = "Use <fdr=0.1>[room?, or raise <kmax>]."
_STRICTER = "Use <BRBVSSelector|brbvs select>[by_aic?, or <criterion='BIC'>]."
_COPULA_TEST = "The information matrix test gives {p:p}, from {n_boot} bootstrap fits."
_SHIFT_CAVEATS = (
    "[one? Only one margin can be fitted alone; the other always rests on the copula.]"
    "[delayed? But entry is delayed, which biases a margin alone, so a shift need not be the copula's fault.]"
)

# The verdicts of `check` stand on its page and are no warnings, so they have no category.
TEMPLATES: dict[type[Warning] | None, dict[Kind, str]] = {
    DataWarning: {
        Kind.AUDIT: "{suspicion}",
        Kind.LEAK: "The outcome seems to have leaked into <X|the features>: {names:list} repeat[one?s] an event "
        "indicator or a time of y. Drop such columns.",
        Kind.COMPETING_RISKS: "Each margin's event ends the follow-up of the other, as with competing risks. Such "
        "data say nothing of the dependence, so the estimates rest on the copula alone. Copula 'I' gives "
        "cause-specific effects.",
        Kind.CENSORED_AT_DEATH: "{margin:margin} is found at visits, but is censored at death in {count} rows. An "
        "event after the last visit would have been missed, so censor it at the last clear visit.",
        Kind.LOOKS_LIKE_GAP_TIMES: "{margin:margin} seems to start at the event in {other:margin}, since it is mostly "
        "unobserved where that is censored. So it was fitted as a gap time, which rests on the copula. To settle "
        "this, give the outcomes <gap_times={margin:number}> or <gap_times=False>.",
        Kind.DROPPED_COLUMNS: "Dropped columns that are constant or follow from earlier ones: {columns:dropped}.",
        Kind.COPIES: "Selected features have copies that the data cannot tell from them: {copies:copies}.",
        Kind.SPANNED: "{names:count} features follow from those in <adjust>, and were not ranked: {names:list}.",
        Kind.REDUNDANT: "Left out {names:list}: they follow from earlier columns.",
        Kind.NO_TEST: "{count:,} features are constant or repeat <adjust>, and have no test: {names:list}[more?, ...].",
    },
    ConvergenceWarning: {
        Kind.NOT_CONVERGED: "The fit did not converge in {n_iter} iterations (largest gradient {gradient:.2g}), so "
        "its estimates cannot be trusted. Try fewer terms[pair?, another copula] or a larger <max_iter>.",
        Kind.COPULA_FIT_FAILED: "The copula's fit did not converge, so the dependence, the likelihood and all that "
        "rests on them cannot be trusted. The cause-specific effects do not. Try another copula.",
        Kind.DEATH_FIT_FAILED: "The fit of dying first did not converge, so risks cannot be trusted. The effects do "
        "not rest on it. Try fewer terms, or a larger <max_iter>.",
        Kind.CANDIDATES_FAILED: "These candidates did not converge and were passed over: {candidates:terms}.",
        Kind.FEW_BOOTSTRAP_FITS: "Only {count} of {total} bootstrap fits converged, so the copula's test is in doubt.",
        Kind.NULL_NOT_CONVERGED: "The model without candidate features did not converge, so what follows from it "
        "cannot be trusted. Try [pair?another copula, or ]fewer terms in <adjust>.",
        Kind.RANKING_FAILED: "[count?{count} of {total} subsamples were left out, as their fits did not converge. ]"
        "[n_fits?{n_fits} ranking fits did not converge, and their features were ranked last in those subsamples: "
        "{names:list}. ]A larger <m>[pair? or another copula] may help.",
        Kind.LAST_FIT_FAILED: "The conditional search's last fit did not converge, so its p-values are in doubt.",
        Kind.FULL_MODEL_FAILED: "The full model did not converge, so the first step may be wrong.",
        Kind.MOVES_FAILED: "{moves:count} candidates did not converge and were passed over: {moves:moves}.",
        Kind.SCORES_FAILED: "{names:count} fits did not converge, and their scores are NaN: {names:list}.",
        Kind.EXACT_FITS_FAILED: "{count:,} exact fits did not converge, and have no estimates: "
        "{names:list}[more?, ...].",
    },
    InferenceWarning: {
        Kind.UNPAIRED: UNPAIRED + " The margins are fitted without a copula, and their results hold.",
        Kind.FRACTIONAL_WEIGHTS: "The weights are not whole numbers, yet each counts as that many independent "
        "subjects, so standard errors depend on their scale, robust ones too. For sampling or inverse-probability "
        "weights, set <weight_type='sampling'>.[pair? For pairs from clusters, pass <cluster>.]",
        Kind.FEW_CLUSTERS: "There are only {count} clusters. Intervals allow for that, but with under {least} they "
        "are rough, and tests of several coefficients have little power. For a few centres, use strata() or a "
        "factor in place of <cluster>.",
        Kind.ORDERED_MODEL: "The rows are pairs from clusters, in which only the order of the file says who is "
        "margin 1. Use <shared='all'|--shared>, and a copula that is not rotated by 90 or 270 degrees.",
        Kind.ORDERED_TERM: "The rows are pairs from clusters, so {term:list} in the dependence depends on the order "
        "of the file. Use a term that treats both members alike, such as I({stem}_1 + {stem}_2).",
        Kind.PAIRS_NOT_CLUSTERED: "The rows are pairs from clusters, so they are not independent, and a large "
        "cluster has more of them for each member. Pass both <sample_weight> and <cluster>.",
        Kind.INDEFINITE: "The information is not positive definite, so standard errors cannot be trusted.",
        Kind.FEW_EVENTS: "{margin:margin} has {count:g} events for a baseline and {width} more coefficients. With "
        "under {least} events for each, estimates are biased and intervals too narrow. Use fewer terms, shrink them "
        "with <shrinkage=True|--shrinkage>, or select some with <BRBVSSelector|brbvs select>.",
        Kind.LOOSE_BASELINE: "The data do not determine the baseline of {margin:margin}[stratum? in stratum "
        "{stratum}], as when all rows were inspected at one time. Its curves and quantiles cannot be trusted.",
        Kind.UNTESTED: "These coefficients rest on one or two [clustered?independent units][!clustered?rows], so "
        "they get no robust error, p-value or interval: {terms:terms}. Predictions that depend on them take their "
        "errors from the model. Merge rare levels, or leave the term out.",
        Kind.KINK: "The dependence's predictor is 0 in {count} rows, where the likelihood of {copula} has a kink. "
        "Wald inference fails there: do not use the dependence's standard errors, p-values or intervals. Copula 'N' "
        "or 'F' passes through independence smoothly.",
        Kind.UNEQUAL_BASELINES: "The margins share a baseline, but events come clearly earlier in {earlier:margin} "
        "(p < 0.001), as when only one organ is treated. Share a baseline only between exchangeable margins.",
        Kind.BIASED_FIRST_STAGE: "A pair was seen only if both margins lasted until entry. A margin fitted alone "
        "ignores that, so under dependence the first of two stages is biased. Leave <method> as 'auto'.",
        Kind.RISING_SURVIVAL: "The effects in tv() change so fast that survival would rise with time for {count} of "
        "{total} rows{rows:rows}. Predictions scale their changes down until it does not. Use a smaller k in tv(), "
        "transform a skewed column, or use strata() for a factor.",
        Kind.MARGINS_MOVED: "Copula {copula} moves coefficients far from the fit of their margin alone, in standard "
        "errors: {moved:shifts}. So the copula or a margin is wrong, and these estimates may be biased. See "
        "<check(X, y)|--check>[alone?, or leave <method> as 'auto'].",
        Kind.INCIDENCE_MISFIT: "The model puts the cumulative incidence by {time:time} at {modelled:.3f}, and the "
        "Aalen-Johansen estimate at {seen:.3f} (standard error {se:.3f}). Either the model fits badly, or "
        "censoring depends on the covariates, which biases the latter. Report both.",
        Kind.PAST_FOLLOW_UP: "A time is past the follow-up, which ends at {end:g}[stratum? in the stratum of some of "
        "these rows], so its results are [extrapolated?extrapolated.][!extrapolated?<NaN|left out>. "
        "<extrapolate=True|--extrapolate> gives the model's guess, which no data support.]",
        Kind.INCIDENCE_WITHOUT_COPULA: "Copula 'I' takes death to be as likely before the other event as after it, "
        "and in these data it is not. So its cumulative incidence is biased. Leave <method> and <copula> as 'auto'.",
        Kind.FEW_CARRIERS: "{count:,} features have too few carriers to trust their score tests: {names:list}"
        "[more?, ...]. They are marked in the column 'few_carriers'.[!saddlepoint? The default, "
        "<test='saddlepoint'>, holds with few carriers.]",
        Kind.INFLATION: "The genomic inflation factor is {inflation:.2f}, so p-values are too small unless very many "
        "features matter. For population structure or batches, put principal components and the batch in <adjust>. "
        "[clustered?Check that <cluster> holds all the relatives of each family, and only them.]"
        "[!clustered?For relatives, give their families as <cluster>.][!sandwiched? For a wrong model, as from an "
        "omitted covariate, leave <test> at its default.]",
    },
    SeparationWarning: {
        Kind.SEPARATION: "The data put no bound on the coefficients of {terms:terms} (separation).[eventless? There "
        "are no events for {eventless:terms}.] Their estimates, standard errors and p-values mean nothing. Merge "
        "rare levels, or leave the term out.",
        Kind.RANKING_SEPARATED: "In most subsamples the data put no bound on the coefficient of {names:list} "
        "(separation), as when a level has no events. Those scores come from a fit with a weak prior. Merge rare "
        "levels.",
        Kind.SCORES_SEPARATED: "The data put no bound on the coefficient of {names:list} (separation), as when a "
        "level has no events. Those scores come from a fit with a weak prior.",
    },
    BoundaryWarning: {
        Kind.ONE_SIDED_COPULA: "Copula {copula} allows only [positive?positive][!positive?negative] dependence, and "
        "the fit is at or near independence (Kendall's tau {tau:.3f}), where its intervals fail. The margins are not "
        "affected. Try a rotation such as [positive?'C90' or 'C270'][!positive?'C0' or 'C180'], or a family that "
        "takes both signs, such as 'N', 'F' or 'PL'.",
        Kind.COPIED_MARGINS: "The dependence is at its boundary (Kendall's tau {tau:.4f}): one margin's time all but "
        "fixes the other's, and standard errors cannot be trusted. Check that the two margins are not copies.",
        Kind.COPULA_AT_LIMIT: "The dependence is at the boundary of copula {copula}, which cannot go past a "
        "Kendall's tau of about {tau:.2f}, and its standard errors fail there. Try another family, such as 'N', 'F' "
        "or 'PL'.",
    },
    SelectionWarning: {
        Kind.IDLE_SETTING: "The setting <{name}> has no effect on [by_fdr?a search that bounds the false discovery "
        "rate][!by_fdr?the marginal strategy], so leave it out.[by_fdr? The published method is "
        "<strategy='marginal'>.]",
        Kind.TOO_RARE: "{count:,} features were left out because they have under {least} carriers in a subsample, "
        "too few to screen, and are too many to fit one by one (the first is {first:list}). To rank them, use "
        "<screen=False> or a larger <m>.",
        Kind.WHOLE_SUBSAMPLES: "Every subsample holds all rows, so all rank alike. Use a smaller <m>.",
        Kind.EVENTLESS_SUBSAMPLES: "{count} of {total} subsamples were left out, having no events[pair? in a "
        "margin]. A larger <m> avoids this.",
        Kind.SET_AT_LIMIT: "The set for {equations:equations} is the largest that the rule can select, kmax - 1 = "
        "{size}, so features may be missing from it. " + _OTHER_STRATEGY,
        Kind.NOTHING_SELECTED: "The rule selected nothing, although {missed:significant}. It is blind when features "
        "rank alike or nearly all of them matter. " + _OTHER_STRATEGY,
        Kind.SPLIT_VOTES: "The votes are split among correlated features, so these clearly significant groups were "
        "left out: {groups:groups}. With <fdr=0.1>, each gets a pick and a credible set.",
        Kind.UNSETTLED: "The conditional search was still changing its sets when it stopped. See "
        "<rounds_|its rounds>.",
        Kind.OUT_OF_EVENTS: "More features would pass, but the model is down to {least} events for each pick. The "
        "selection is incomplete, and its error rate in doubt. Use a smaller <fdr>.",
        Kind.CONSTANT_DEPENDENCE: "With every feature in the dependence the likelihood has no maximum, so the search "
        "kept the dependence constant. To let features enter it one by one, use <direction='forward'>.",
        Kind.OUT_OF_STEPS: "The search stopped at <max_steps={n_steps}>, although another move would lower "
        "{criterion}.",
        Kind.OVERFITTED: "The search stopped after {n_steps} steps, because the [pair?dependence][!pair?model] has "
        "so many terms that further fits have no maximum. The features that were left look like noise, and the model "
        "is overfitted. " + _STRICTER,
        Kind.NOISE_SELECTED: "{criterion} admits a feature without any effect {chance:.1%} of the time, or about "
        "{expected:.0f} of {total:,}. At least {names:count} of the selected features are no stronger than noise "
        "would be: {names:list}. The refit's p-values overstate them. " + _STRICTER,
    },
    None: {
        Kind.NO_EFFECT_TO_TEST: "There is nothing to test: that takes a constant effect which is not shrunk, and "
        "events at several times.",
        Kind.EFFECTS_CHANGE: "No. These change with time, even allowing for the number of tests: {terms:terms}. "
        "Their coefficients are only averages. Write tv(name) for such a term, or strata(name) for a factor whose "
        "effect you do not need, or try another link.",
        Kind.EFFECTS_CHANGE_TOGETHER: "Perhaps not. No one term stands out, but together they change with time. Try "
        "another link.",
        Kind.EFFECTS_CONSTANT: "The data show no change with time in any term, allowing for the number of tests.",
        Kind.DEPENDENCE_UNTESTED: "{test:test}",
        Kind.DEPENDENT: "Yes, given the covariates. {test:test}[ignored? Copula 'I' ignores this. Choose a copula, "
        "or at least set <covariance='robust'>.][robust? The robust errors allow for this, but joint predictions "
        "need a copula.]",
        Kind.INDEPENDENT: "The data show no dependence, given the covariates. {test:test}[modelled? Copula 'I' would "
        "do for these data. If this family has one sign only, try 'N' first, which has both.]",
        Kind.COPULA_UNTESTED: "The test failed, since the bootstrap fits did not converge. Try another copula.",
        Kind.COPULA_TEST_TOO_SMALL: f"So few bootstrap fits can reject no copula. {_COPULA_TEST} Use at least 19.",
        Kind.COPULA_FITS: "The data do not speak against copula {copula}. " + _COPULA_TEST,
        Kind.COPULA_MISFITS: f"No. {_COPULA_TEST} A wrong link or a missing term can cause this too. If you named "
        "the copula, try <copula='auto'>. [staged?What the first stage fitted does not rest on it, but tau and joint "
        "predictions do.][!staged?With <method='two-stage'>, the margins do not rest on the copula.]",
        Kind.MARGINS_SHIFT: "Yes. The joint fit is far from each margin's fit alone, in standard errors: "
        "{moved:shifts}.[!delayed? Use <method='two-stage'>.]" + _SHIFT_CAVEATS,
        Kind.MARGINS_HELD: "No, since this model has two stages. A joint fit would move them, in standard errors: "
        "{moved:shifts}." + _SHIFT_CAVEATS,
        Kind.MARGINS_STAY: "Not beyond chance. The largest shift is {largest:.2f} standard errors."
        + _SHIFT_CAVEATS,
        Kind.INCIDENCE_MATCHES: "It is within 2.5 standard errors of the Aalen-Johansen estimate, which rules out "
        "only a large bias.",
    },
}
