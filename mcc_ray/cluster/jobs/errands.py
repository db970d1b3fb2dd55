"""Short jobs that ask the head something, since only a job can look into its workspace."""

import json
import secrets
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

from mcc_ray.cluster.jobs.archive import pack_request
from mcc_ray.cluster.jobs.client import ENDED, JobsClient, failure_of
from mcc_ray.common.errors import InputError, MccRayError

_ANSWER = "mcc-ray answers "
_START_TIMEOUT_S = 600


class Reply(NamedTuple):
    """What an errand answered, with its job's id and the node that it ran on."""

    content: Any
    job_id: str
    node_id: str


def answer(content: Any) -> None:
    """On the head: give the client an errand's answer, which must suit JSON."""
    print(_ANSWER + json.dumps(content), flush=True)


@contextmanager
def errand(client: JobsClient, action: str, request: Mapping[str, Any]) -> Iterator[Reply]:
    """Start an errand, yield its reply, and stop it afterwards.

    Raises:
        InputError: The head found the request wrong.
        MccRayError: It failed otherwise, or did not answer in ten minutes.
    """
    job_id = f"mcc-ray-{action}-{secrets.token_hex(8)}"
    client.start(job_id, pack_request({"action": action, "job": job_id, **request}), {}, {})
    try:
        yield _await_reply(client, job_id)
    finally:
        with suppress(MccRayError):  # Left alone, an errand ends by itself.
            client.stop(job_id)


def _await_reply(client: JobsClient, job_id: str) -> Reply:
    deadline = time.monotonic() + _START_TIMEOUT_S
    while time.monotonic() < deadline:
        details = client.details(job_id)
        if details["status"] in ("RUNNING", "SUCCEEDED"):
            for line in client.log(job_id).split("\n")[:-1]:
                if line.startswith(_ANSWER):
                    content = json.loads(line.removeprefix(_ANSWER))
                    return Reply(content, job_id, details["driver_node_id"])
        if details["status"] in ENDED:
            kind = InputError if details.get("driver_exit_code") == 2 else MccRayError
            raise kind(f"On the head: {failure_of(details)}")
        time.sleep(0.2)
    raise MccRayError(f"The head did not answer within {_START_TIMEOUT_S} s.")
