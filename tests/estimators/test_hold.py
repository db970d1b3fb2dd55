import numpy as np
import pytest

from mcc_ray.common.errors import InputError
from mcc_ray.estimators.hold import Hold
from mcc_ray.estimators.link import Link

LINK = Link(tones=9, k=4, tone_spacing_khz=240, interval_ms=10, max_delay_ns=1, max_doppler_hz=1)
OBSERVED = 1j * np.arange(1, 13).reshape(2, 1, 3, 2)
SUBBANDS = [[0, 2, 0], [3, 2, 1]]


@pytest.mark.parametrize(
    ("unseen", "expected"),
    [
        ("zero", [[5, 6, 0, 0, 3, 4, 0, 0], [0, 0, 11, 12, 9, 10, 7, 8]]),
        ("Nearest", [[5, 6, 6, 3, 3, 4, 4, 4], [11, 11, 11, 12, 9, 10, 7, 8]]),
    ],
)
def test_each_subband_keeps_its_latest_observation(unseen, expected):
    latest = Hold(unseen=unseen).estimate(OBSERVED, SUBBANDS, np.zeros(2), LINK)
    np.testing.assert_array_equal(latest[:, 0], 1j * np.array(expected))


def test_an_unknown_choice_is_refused():
    with pytest.raises(InputError, match=r"unseen.*'zero'"):
        Hold(unseen="zeros")
