"""Signals from outside a space, and spaces that cover a span."""

import dataclasses
import re

import numpy as np
import pytest
from numpy.testing import assert_allclose

from evrecon import OptionError, sampling
from evrecon.sampling import (
    MisfitWarning,
    SincSpace,
    SplineSpace,
    TooSparseError,
    encode_signal,
    iterates,
    recover,
    srer_db,
)

pytestmark = pytest.mark.filterwarnings("error::evrecon.sampling.MisfitWarning")

SPAN = (0, 1)
FADING = SplineSpace(degree=3, spacing=1 / 32, size=32)


def waves(t):
    return np.sin(6 * np.pi * t) + 0.5 * np.cos(2 * np.pi * t)


@pytest.mark.parametrize("threshold", [0.5, 0.05])
def test_a_refusal_names_the_space_and_not_the_threshold(threshold):
    with pytest.raises(TooSparseError, match=r"covers only 0\.09375 to 1 s") as caught:
        recover(encode_signal(waves, threshold, SPAN), FADING)
    assert "threshold" not in str(caught.value)


@pytest.mark.parametrize("solve", [recover, lambda events, space: iterates(events, space, 50)[-1]])
def test_a_poor_result_is_returned_with_a_warning_whose_remedy_works(solve):
    events = encode_signal(waves, 0.02, SPAN)
    with pytest.warns(MisfitWarning, match="covers only") as caught:
        assert 14 < srer_db(waves, solve(events, FADING), span=SPAN) < 16
    assert [warning.filename for warning in caught] == [__file__]
    advised = eval(
        re.search(r"SplineSpace\.covering\(.*\)", str(caught[0].message))[0], vars(sampling).copy()
    )
    assert advised == SplineSpace(3, 1 / 32, 35, origin=-3 / 32)
    assert srer_db(waves, solve(events, advised), span=SPAN) > 70


@pytest.mark.parametrize("volts", [1e-9, 1, 1e9])
@pytest.mark.parametrize(
    "space", [SplineSpace.covering(SPAN, 3, 1 / 8), SincSpace.covering(SPAN, 1 / 16)]
)
def test_a_signal_outside_a_space_that_covers_the_span(space, volts):
    events = encode_signal(lambda t: volts * waves(t), 0.05 * volts, SPAN)
    with pytest.warns(MisfitWarning, match="not in the space"):
        recover(events, space)


def test_a_result_through_every_sample_that_would_fire_more_events():
    events = sampling.SignalEvents([0.1], [1], 1, SPAN)
    with pytest.warns(MisfitWarning, match="by up to 8;"):
        g = recover(events, SplineSpace.covering(SPAN, 1, 1))
    assert_allclose(g([0, 0.1, 1]), [0, 1, 10], atol=1e-12)


def test_small_errors_in_a_long_gap_are_still_put_down_to_sparseness():
    space = SplineSpace.covering(SPAN, 5, 1 / 16)
    f = space.signal(np.random.default_rng(34).normal(size=space.size))
    events = encode_signal(f, 0.15, SPAN)
    assert srer_db(f, recover(events, space), span=SPAN) > 120
    rounded = dataclasses.replace(events, times=events.times.round(6))
    with pytest.raises(TooSparseError, match=r"magnifies.*lower the threshold"):
        recover(rounded, space)


@pytest.mark.parametrize("degree", [1, 2, 3, 5])
@pytest.mark.parametrize(("span", "knots"), [((0, 1), 10), ((0.1, 0.4), 3), ((-7, -5.999), 11)])
def test_a_covering_space_recovers_a_polynomial_up_to_both_ends(degree, span, knots):
    def f(t):
        return 3 + (t - span[0] + 1) ** degree

    space = SplineSpace.covering(span, degree, 0.1)
    assert space.size == knots + degree
    assert srer_db(f, recover(encode_signal(f, 0.005, span), space), span=span) > 150


def test_a_covering_sinc_space_has_a_knot_at_each_end():
    assert SincSpace.covering((2, 3), 0.3) == SincSpace(0.25, 5, origin=2)


@pytest.mark.parametrize("given", [((1, 0), 3, 0.1), (SPAN, "3", 0.1), (SPAN, 3, 0)])
def test_nonsense_cannot_be_covered(given):
    with pytest.raises(OptionError):
        SplineSpace.covering(*given)
