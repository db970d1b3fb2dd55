"""A subclass of a standard model behaves as that model does, in whatever it leaves alone."""

from dataclasses import replace

import pytest

from mcc_ray import Lmmse, Sweep
from mcc_ray.sweep.planning.plan import Plan
from mcc_ray.user_code.source import OwnSource
from tests.receivers import Fixed, Louder, MyCdl, MyTdl, OneRay
from tests.support import compute_here

CELL = Sweep(
    patterns="3gpp",
    k=4,
    tones=24,
    window=4,
    panel="1x4x2",
    users=4,
    ahead_ms=2,
    estimator=["hold", "lmmse", Lmmse(joint=True)],
    metric="efficiency",
    realizations=2,
)
FIGURES = ["nmse", "efficiency"]


@pytest.mark.parametrize("model", [MyCdl("D"), MyTdl("A"), Fixed()], ids=["cdl", "tdl", "init"])
def test_it_gives_the_figures_of_its_base(tmp_path, model):
    ours, own = (
        compute_here(replace(CELL, channel=each), tmp_path) for each in (model.name, model)
    )
    assert own.samples[FIGURES].equals(ours.samples[FIGURES])
    assert own.summary["ideal_efficiency"].equals(ours.summary["ideal_efficiency"])


def test_its_own_sample_is_used_for_users_who_stand_apart(tmp_path):
    sweep = replace(CELL, estimator="hold", realizations=2)
    own = compute_here(replace(sweep, channel=Louder("D")), tmp_path)
    ours = compute_here(replace(sweep, channel="CDL-D", downlink_snr_db=30), tmp_path)
    ideals = [result.summary["ideal_efficiency"][0] for result in (own, ours)]
    assert ideals[0] == pytest.approx(ideals[1], rel=1e-5)


def as_release_0_3_0(patch):
    """It knew a user's model by its code alone, and put all its users at one azimuth."""
    patch.setattr(OwnSource, "identity", lambda source, scene: source.model.code.key)
    patch.setattr("mcc_ray.channels.model_source.places_users", lambda model, users: False)


def test_the_wrong_figures_of_an_earlier_release_are_not_reused(tmp_path):
    sweep = replace(CELL, channel=MyCdl("D"), estimator="hold")
    with pytest.MonkeyPatch.context() as patch:
        as_release_0_3_0(patch)
        wrong = compute_here(sweep, tmp_path).summary["ideal_efficiency"][0]
    mended, ours = (
        compute_here(replace(sweep, channel=c), tmp_path) for c in (MyCdl("D"), "CDL-D")
    )
    assert mended.summary["ideal_efficiency"][0] == ours.summary["ideal_efficiency"][0] > 2 * wrong


@pytest.mark.parametrize(
    ("model", "users", "kept"),
    [
        (MyCdl("D"), 1, [True, True, False]),
        (MyCdl("D"), 2, [False, False, False]),
        (MyTdl("A"), 2, [True, True, False]),
        (Louder("D"), 1, [True, True, True]),
        (OneRay(), 2, [True, True, True]),
    ],
)
def test_only_the_keys_of_mended_results_change(tmp_path, model, users, kept):
    plan = Plan(replace(CELL, channel=model, users=users), tmp_path)
    identities = [group.source.identity(group.scene) for group in plan.groups.values()]
    assert [each == plan.packed.channel[0].given.code.key for each in identities] == kept
