"""The manual's test of plans on the second half of a log."""

import numpy as np
import pytest
from made_up_logs import GONE, levels, write_log
from pytest import approx

from docs.tools.second_halves import cases_of


@pytest.mark.slow
def test_a_plan_sees_only_the_first_half_and_is_scored_on_the_second(tmp_path):
    # SF7 loses the frames at -12 dB, which SF12 hears. Both lose a tenth.
    second = np.tile([4, GONE, 4, 4, -12, -12, -12, 4, 4, 4], 10)
    path = write_log(tmp_path / "log.csv", {("a", "g"): [*levels((90, 4)), *second]})
    cases = cases_of(path)
    case = next(cases)
    assert case.is_lowered and case.present_j == approx(1.810432 * 0.132)
    assert (case.loss, case.error_at_present, case.error_at_plan) == approx(
        (0.3, 0.1, 0.4), abs=0.01
    )
    next(cases)
    weaker_by_10_db = next(cases)  # SF12 now loses them too
    assert (weaker_by_10_db.loss, weaker_by_10_db.error_at_present) == approx((0, 0.4), abs=0.01)
