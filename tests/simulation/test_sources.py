"""A new source and a new metric work everywhere, though no module of the product knows them."""

import ast
import inspect
import re
from dataclasses import replace
from pathlib import Path

import cloudpickle
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mcc_ray
from mcc_ray import (
    Fista,
    InputError,
    Link,
    Lmmse,
    Pattern,
    Sampling,
    Sweep,
    compare,
    export,
    load,
    plot,
    run,
    training_set,
)
from mcc_ray.channels import draw_channels, draw_noise
from mcc_ray.channels.limits import limits_in
from mcc_ray.reporting.artifacts import write_artifacts
from mcc_ray.simulation.evaluation import simulate
from mcc_ray.simulation.metrics import METRICS
from mcc_ray.sweep.planning.plan import Plan
from mcc_ray.tracking.content.sweeps import result_content
from tests import extensions
from tests.extensions import EDGE, MEAN_RATE, Town, loss_db, model_of
from tests.simulation.test_efficiency import by_definition
from tests.support import compute_here

MINE = [0, 2, 1, 3]
TOWN = Sweep(
    patterns=[Pattern("mine", MINE), Pattern("stuck", [0, 0, 0, 0])],
    channel=Town(),
    k=4,
    tones=24,
    window=4,
    interval_ms=5,
    antennas=4,
    users=3,
    snr_db=20,
    estimator="lmmse",
    metric="efficiency",
    realizations=40,
)


@pytest.fixture(autouse=True)
def new_metrics(monkeypatch):
    for metric in (EDGE, MEAN_RATE):
        monkeypatch.setitem(METRICS, metric.name, metric)


@pytest.mark.parametrize("estimator", [Fista(iterations=20), Lmmse()], ids=["limits", "prior"])
def test_unequal_users_are_heard_as_a_plain_loop_over_the_definition_has_it(tmp_path, estimator):
    sweep = replace(TOWN, patterns=Pattern("mine", MINE), estimator=estimator, realizations=4)
    result = compute_here(sweep, tmp_path)
    sampling = Sampling(tones=24, tone_spacing_khz=240, slots=4, interval_ms=5, antennas=4)
    errors = np.empty((4, 4, 3))
    for row in result.samples.itertuples():
        number = row.realization
        models = [model_of(number, user) for user in range(4)]
        channels = [
            draw_channels(m, 0, [number], sampling, user=u)[0] for u, m in enumerate(models)
        ]
        gains = 10 ** (-np.array([loss_db(number, user) for user in range(4)]) / 10)
        estimates = []
        for user, noise_var in enumerate([0.01, 0.03, 0.01]):
            heard = np.sqrt(gains[user]) * channels[user]
            heard += np.sqrt(noise_var) * draw_noise(0, number, sampling, user=user)
            subbands = [MINE[(t + row.shift + user) % 4] for t in range(-3, 1)]
            observed = np.stack([heard[:, t, 6 * s : 6 * s + 6] for t, s in enumerate(subbands)], 1)
            limits = limits_in(models[user])
            link = Link(tones=24, k=4, tone_spacing_khz=240, interval_ms=5, **limits)
            own = estimator
            if isinstance(estimator, Lmmse):
                own = estimator.with_channel(models[user], sampling)
            given = observed[None] / np.sqrt(gains[user]), [subbands], [noise_var / gains[user]]
            estimates.append(own.estimate(*given, link)[0])
        estimates, truths = np.array(estimates), np.array(channels)[:3, :, -1]
        levels = gains[:3, None, None] ** 0.25
        expected = by_definition(levels * estimates, levels * truths, 10)
        assert row.efficiency == pytest.approx(expected, rel=1e-3)
        energies = np.square(np.linalg.norm([estimates - truths, truths], axis=(2, 3)))
        errors[number, row.shift] = energies[0] / energies[1]
    assert result.users["nmse"].tolist() == pytest.approx(errors.mean(axis=1).ravel(), rel=1e-3)
    losses = [loss_db(number, user) for number in range(4) for user in range(3)]
    assert result.users["loss_db"].tolist() == losses


def test_a_pooled_percentile_is_numpys_and_its_intervals_resample_realizations(tmp_path):
    result = compute_here(replace(TOWN, metric="edge"), tmp_path)
    mine, stuck = result.users["edge"].to_numpy().reshape(2, 40, 3)
    figures = [np.percentile(each, 10) for each in (mine, stuck)]
    assert result.summary["edge"].tolist() == pytest.approx(figures, abs=1e-12)
    picks = np.random.default_rng([0, 40]).integers(40, size=(2000, 40))
    first, second = (np.percentile(each[picks], 10, axis=(1, 2)) for each in (mine, stuck))
    tails = stats.norm.cdf(np.sqrt(40 / 39) * stats.t(39).ppf([0.025, 0.975]))
    own = result.summary.loc[0, ["edge_low", "edge_high"]].tolist()
    assert own == pytest.approx(np.quantile(first, tails))
    row = result.differences.iloc[0]
    assert row["difference_edge"] == pytest.approx(figures[0] - figures[1])
    ends = [row["difference_edge_low"], row["difference_edge_high"]]
    assert ends == pytest.approx(np.quantile(first - second, tails))
    assert (result.summary["ideal_edge"] > result.summary["edge"]).all()
    assert load("sweep", tmp_path).users.equals(result.users)


def test_a_mean_is_that_of_the_cells(tmp_path):
    result = compute_here(replace(TOWN, metric="rate"), tmp_path)
    cells = result.users.groupby(["pattern", "realization"])["rate"].sum()
    assert result.summary["rate"].tolist() == pytest.approx(
        cells.groupby("pattern").mean().tolist()
    )
    assert result.ranking["verdict"].tolist() == ["best", "worse"]
    assert result.by_shift["rate"][:4].mean() == pytest.approx(result.summary["rate"][0])


def test_too_few_users_for_a_percentile_are_not_ranked(tmp_path):
    sweep = replace(TOWN, channel="TDL-A", metric="edge", users=[2, 4], realizations=30)
    few = compute_here(sweep, tmp_path)
    assert np.isinf(few.summary["edge_high"]).tolist() == [True, True, False, False]
    assert "for 2 users: that takes 50." in " ".join(few.verdict)


def test_stopping_and_comparing_follow_the_statistic(tmp_path):
    sweep = replace(TOWN, patterns=Pattern("mine", MINE), metric="edge", realizations=6)
    precise = compute_here(replace(sweep, precision_db=3, max_realizations=400), tmp_path)
    (row,) = precise.summary.itertuples()
    assert 34 <= row.realizations < 400 and row.edge_high / row.edge_low <= 10**0.3
    louder = replace(sweep, name="louder", downlink_snr_db=20, realizations=row.realizations)
    louder = compute_here(louder, tmp_path)
    (change,) = compare(precise, louder).differences.itertuples()
    assert change.difference_edge == pytest.approx(np.percentile(louder.users.edge, 10) - row.edge)
    assert change.paired and change.verdict == "better"


@pytest.mark.parametrize(
    ("metric", "words"), [("edge", "10th-percentile edge"), ("rate", "Mean rate")]
)
def test_the_outputs_name_the_statistic_and_hold_the_users(tmp_path, metric, words):
    result = compute_here(replace(TOWN, metric=metric, channel=[Town(), "TDL-A"]), tmp_path)
    write_artifacts(result)
    assert "median" not in result.report_path.read_text()
    assert plot(result).axes[0].get_ylabel().startswith(words)
    assert words in export(result, tmp_path / "t.tex").read_text().replace("{-}", "-")
    assert metric in [name for name, *_ in result_content(result)["curves"][0]["metrics"]]
    saved = pd.read_parquet(export(result, tmp_path / "u.parquet", users=True))
    pd.testing.assert_frame_equal(saved, result.users, check_dtype=False)
    assert saved["loss_db"].isna().tolist() == (saved["channel"] == "TDL-A").tolist()


def test_nothing_depends_on_block_sizes(tmp_path):
    sweep = replace(TOWN, metric="edge", estimator=["lmmse", "sbl"], realizations=7)
    first, *others = (compute_here(sweep, tmp_path / str(n), n) for n in (1, 12, 10_000))
    assert all(first.users.equals(other.users) for other in others)


@pytest.mark.slow
def test_workers_give_the_same(tmp_path, shared_ray):
    sweep = replace(TOWN, metric="edge")
    cloudpickle.register_pickle_by_value(extensions)  # Workers cannot import the tests.
    try:
        found = run(sweep, tmp_path / "ray", block_solves=20, progress=False)
    finally:
        cloudpickle.unregister_pickle_by_value(extensions)
    assert found.users.equals(compute_here(sweep, tmp_path).users)


def test_a_training_set_has_each_users_own_link(tmp_path):
    batches = list(training_set(TOWN, realizations=6, workspace=tmp_path))
    assert sum(len(batch.truth) for batch in batches) == 6 * 2 * 4 * 3
    for batch in batches:
        models = {model_of((1 << 40) + number, batch.user) for number in batch.realization.tolist()}
        assert [limits_in(model) for model in models] == [limits_in(batch.link)]


def test_an_assumed_limit_replaces_each_users_own_and_has_its_own_key(tmp_path):
    told = replace(TOWN, channel={"model": Town(), "max_doppler_hz": Town.limits.max_doppler_hz})
    links = {batch.link for batch in training_set(told, realizations=6, workspace=tmp_path)}
    assert len({link.max_doppler_hz for link in links}) == 1 < len(links)
    assert Plan(told, tmp_path).groups.keys() != Plan(TOWN, tmp_path).groups.keys()


def test_a_source_without_priors_cannot_serve_lmmse(tmp_path):
    class Mute(Town):
        def dropper(self, scene, realizations):
            return super().dropper(replace(scene, prior=None), realizations)

    with pytest.raises(InputError, match="'lmmse' needs a covariance"):
        compute_here(replace(TOWN, channel=Mute()), tmp_path)


def test_the_core_does_not_ask_what_kind_of_source_it_has():
    assert len(inspect.getsourcelines(simulate)[0]) <= 24
    package, asking = Path(mcc_ray.__file__).parent, []
    for path in set(package.rglob("*.py")) - set(package.glob("recordings/**/*.py")):
        calls = (n for n in ast.walk(ast.parse(path.read_bytes())) if isinstance(n, ast.Call))
        asked = r"isinstance\(.*\b(Recording|ChannelFile|Examples|Recorded\w+)\b"
        asking += [path.name for call in calls if re.match(asked, ast.unparse(call))]
    assert sorted(asking) == ["channels.py", "covariance.py", "saving.py"]
