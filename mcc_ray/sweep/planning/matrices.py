"""The matrices that an estimator factors: their memory, and the limits of joint LMMSE."""

from contextlib import suppress

import numpy as np

from mcc_ray.channels.priors import part_count
from mcc_ray.common.errors import InputError, MccRayError, RemoteError
from mcc_ray.estimators.lmmse.joint_filter import MOST_ROWS
from mcc_ray.simulation.arrivals import arrivals_of
from mcc_ray.simulation.block import noise_variance
from mcc_ray.sweep.planning.group import Group

# Every block carries its priors to a worker.
_MOST_PRIOR_BYTES = 512e6


def check_joint(group: Group) -> None:
    """Refuse priors that are too large before they are made, and then too many rows."""
    scene, needs = group.scene, group.estimator.needs
    if not needs.joint:
        return
    size = group.source.priors_size(scene)
    if size > _MOST_PRIOR_BYTES:
        users = f" and {scene.users} users" if scene.users > 1 else ""
        raise InputError(
            f"estimator: for {scene.sampling.antennas} antennas{users}, the covariances of "
            f"{group.estimator.label} could take {size / 1e6:,.0f} MB, and the limit is "
            f"{_MOST_PRIOR_BYTES / 1e6:,.0f} MB. Use fewer antennas or users, or leave out joint."
        )
    beams = scene.sampling.antennas // part_count(scene.sampling.panel, needs.beams)
    # Making a prior can take seconds, so it is done only where the limit could be met.
    if beams * scene.sampling.slots * group.link.subband_tones > MOST_ROWS:
        matrix_bytes(group, group.highest_snr_db)


def matrix_bytes(group: Group, snr_db: float | None) -> int:
    """Return the most that `Needs.matrix_bytes` gives for the users of a group's first drop."""
    size_of, arrivals = group.estimator.needs.matrix_bytes, []
    if size_of is None:
        return 0
    with suppress(MccRayError, RemoteError):  # A model that fails is left to its trial or the run.
        dropper = group.source.dropper(group.scene, np.zeros(1, int))
        with dropper.opened() as opened:
            arrivals = arrivals_of(opened.drop(0), group.scene, group.link, 0)
    noise_var, slots = noise_variance(snr_db, group.snr_gain), group.scene.sampling.slots
    heard = ((each.prior_of_place, each.user.uplink_gain) for each in arrivals)
    distinct = {(id(prior), gain): (prior, gain) for prior, gain in heard}.values()
    sizes = (size_of(prior, group.link, slots, noise_var / gain) for prior, gain in distinct)
    return max(sizes, default=0)
