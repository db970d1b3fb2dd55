"""Which store and experiment are meant, and that no message repeats a credential."""

import pytest

from mcc_ray.common.errors import InputError
from mcc_ray.tracking.target import find_target
from mcc_ray.tracking.tracker import Tracker
from tests.synthetic import make_result


def test_the_inherited_experiment_counts_only_for_a_server(tmp_path, monkeypatch):
    monkeypatch.setenv("MLFLOW_EXPERIMENT_NAME", "ours")
    assert find_target(tmp_path, None).experiment == "mcc-ray"
    assert find_target(tmp_path, "http://localhost").experiment == "ours"
    with pytest.raises(InputError, match="experiment"):
        find_target(tmp_path, None, "a\tb")


@pytest.mark.parametrize(
    "uri",
    [
        *("", "localhost:5000", "./mlruns", "file:///mlruns", "http://", "sqlite:///:memory:", 5),
        *("ftp://me:hunter2@localhost", "http://me:hunter2/x@localhost", "http://me:hunter2@[::"),
        *("http://me:12?hunter2@localhost", "http://me:hunter2@localhost:99999"),
    ],
)
def test_a_bad_uri_is_refused_without_being_repeated(tmp_path, uri):
    with pytest.raises(InputError, match="tracking_uri") as refusal:
        Tracker(make_result(tmp_path).record, uri)
    assert "hunter2" not in str(refusal.value)


def test_messages_lose_every_form_of_a_credential(tmp_path, monkeypatch):
    monkeypatch.setenv("MLFLOW_TRACKING_TOKEN", "t0ken")
    target = find_target(tmp_path, "postgresql://me:p%40ss@localhost/db?sslpassword=k3y")
    message = f"{target.uri} refused p@ss, p%40ss, k3y and Bearer t0ken"
    cleaned = f"{target.redact(message)} {target} {target!r}"
    assert "localhost/db" in cleaned
    assert not [secret for secret in ("p@ss", "p%40ss", "k3y", "t0ken") if secret in cleaned]
