"""Warnings about a fit: what happened, what it means, and what to do."""

import json
from collections.abc import Iterable, Iterator

import numpy as np

from service.requests.names import of_candidate
from service.schemas.outputs import ResultWarning
from service.stats.endpoints.normal import compare_spreads
from service.stats.fitting.averaging import CurveFits
from service.stats.fitting.estimate import Estimate
from service.stats.fitting.wider_bounds import with_room
from service.warnings.catalogue import Code
from service.warnings.endpoint import about_penalty, about_weights


def about_fit(candidate_fits: CurveFits, consequence: str = "") -> Iterator[ResultWarning]:
    """Of the model, or the best candidate. `consequence` says what an irregular fit costs the caller."""
    fitted = candidate_fits.estimate
    widened = with_room(fitted)  # the fit within wider bounds, if a default one holds it back
    yield from _naming_curve(candidate_fits, _about_tight_bound(fitted, widened))
    yield from _naming_curve(candidate_fits, _about_status(fitted, consequence, noisy=widened is None))
    if fitted.endpoint.has_sigma:
        yield from _about_sigma(fitted)
    yield from about_penalty(candidate_fits)
    yield from about_weights(candidate_fits)
    yield from _about_spreads(fitted)
    # A misfit that the bound causes is not the curve's or σ's fault.
    yield from _naming_curve(candidate_fits, _about_agreement(widened or fitted))
    yield from _naming_curve(candidate_fits, about_mirror(fitted, "The fit"))


def _naming_curve(candidate_fits: CurveFits, warnings: Iterable[ResultWarning]) -> Iterator[ResultWarning]:
    """Among candidates, a warning says which of them it is about."""
    if not candidate_fits.curves.averaged:
        yield from warnings
        return
    label = candidate_fits.curves.label(candidate_fits.estimate.curve)
    for each in warnings:
        message = f"This is about the best curve, `{label}`. {of_candidate(each.message)}"
        yield each.model_copy(update={"message": message})


def about_mirror(fitted: Estimate, whose: str) -> Iterator[ResultWarning]:
    if (mirror := fitted.mirror) is not None:
        yield Code.LABELS_AMBIGUOUS(
            f"{whose} has the same curve at {fitted.curve.format(fitted.theta)} as at "
            f"{fitted.curve.format(mirror)}. A fit may land on either, so figures for single parameters mislead, "
            "though those for targets hold. Give bounds that leave only one of the two."
        )


def _about_tight_bound(fitted: Estimate, widened: Estimate | None) -> Iterator[ResultWarning]:
    if widened:
        misfit = fitted.arms.likelihood.misfit_name
        yield Code.BOUND_TOO_TIGHT(
            f"A default bound holds the fit back. With more room the data put {widened.curve.format(widened.theta)}, "
            f"and the {misfit} falls from {fitted.rss:.6g} to {widened.rss:.6g}. Send the request again with "
            f"`model.bounds` set to `{json.dumps(dict(widened.curve.bounds))}`."
        )


def _about_spreads(fitted: Estimate) -> Iterator[ResultWarning]:
    sd, p = compare_spreads(fitted.arms)
    if p < 0.01 and sd.max() >= 2 * sd.min():
        yield Code.UNEQUAL_SPREAD(
            f"The arms' SDs run from {sd.min():.3g} to {sd.max():.3g}, which is more than chance (Bartlett's test, "
            f"p = {max(p, 1e-300):.2g}). The analysis assumes one variance, so intervals are too narrow where the SD "
            'is large, and too wide where it is small. Add "variance": "by_arm" to weight each arm by its own. '
            "Check for outliers too."
        )


def _about_status(fitted: Estimate, consequence: str, *, noisy: bool) -> Iterator[ResultWarning]:
    curve = fitted.curve
    if fitted.status == "at_bound":
        sides = curve.at_bound(fitted.theta)[:, 0]
        at_bounds = " and ".join(
            f"{curve.parameters[j]} is at its {'upper' if sides[j] > 0 else 'lower'} bound, {fitted.theta[j, 0]:.4g}"
            for j in np.flatnonzero(sides)
        )
        cause = "That is common with few patients or much noise. " if noisy else ""
        yield Code.ESTIMATE_AT_BOUND(
            f"The estimate of {at_bounds}: the bound sets it, not the data. {cause}Standard errors, bias and symmetric "
            f"intervals assume an estimate inside the bounds, so do not rely on them.{consequence}"
        )
    if fitted.flat:
        yield Code.NOT_IDENTIFIED(
            "The data are flat: the best curve is level, so its shape could be any. The parameters of the "
            f"shape, all standard errors and the symmetric intervals are null.{consequence}"
        )
    elif not fitted.regular:
        yield Code.NOT_IDENTIFIED(
            "Other parameter values fit these data just as well, so the estimates are one choice among "
            "many and there are no standard errors. Add doses where the curve bends, or use a curve with fewer "
            f"parameters.{consequence if fitted.status == 'not_identified' else ''}"
        )


def _about_sigma(fitted: Estimate) -> Iterator[ResultWarning]:
    arms = fitted.arms
    incomplete = arms.observations < arms.patients
    no_likelihood = "`rss` lacks the spread that was not given, and `log_likelihood` and `aic` are null."
    if np.isnan(fitted.sigma):
        yield Code.SIGMA_NOT_ESTIMABLE(
            "No degrees of freedom remain for σ, so it is null, and so is every standard error, bias and "
            "interval. Give each arm's `sd` or `se`, more patients, or a known `sigma`."
        )
    elif fitted.sigma == 0:
        yield Code.EXACT_FIT(
            "The curve passes through every response, so the data say nothing about σ, and standard "
            "errors, bias and intervals are null. Check the data, or give a known `sigma`."
        )
    elif incomplete and fitted.known_sigma is None and not arms.within[0]:
        yield Code.SIGMA_FROM_LACK_OF_FIT(
            f"No arm gives its spread, so σ comes from the arm means' distance to the curve, on {fitted.df} "
            f"degrees of freedom. It is rough, and too large if the curve is wrong. {no_likelihood} "
            "Give each arm's `sd` or `se`, or a known `sigma`."
        )
    elif incomplete:
        source = "" if fitted.known_sigma else f"σ rests on the rest of the data, on {fitted.df} degrees of freedom. "
        yield Code.SPREAD_MISSING(f"Some or all arms give no `sd` or `se`. {source}{no_likelihood}")


def _about_agreement(fitted: Estimate) -> Iterator[ResultWarning]:
    if fitted.lack_of_fit_p < 0.01:
        yield Code.LACK_OF_FIT(
            "The arm means lie further from the curve than their own errors explain "
            f"(p = {fitted.lack_of_fit_p:.2g}). Every interval assumes that the curve is right. Check its form."
        )
    if fitted.known_sigma_p < 0.001:
        yield Code.SIGMA_TOO_SMALL(
            "The data scatter more than the given `sigma` allows: they suggest "
            f"{np.sqrt(fitted.rss / fitted.df):.4g}. The intervals are then too narrow. Leave `sigma` out."
        )
