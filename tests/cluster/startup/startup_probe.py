"""A program that uses `ray_session` as a careless user might, and prints what it saw as JSON."""

import json
import os
import signal
import sys
from pathlib import Path

import psutil
import ray  # Before us, so that Ray has already read its settings.

from mcc_ray.cluster.startup.session import ray_session


def worker_view():
    import numpy  # noqa: F401
    import threadpoolctl

    print("chatter from a worker")
    threads = sorted({pool["num_threads"] for pool in threadpoolctl.threadpool_info()})
    return {"home": str(Path.home()), "threads": threads}


def answer_without_token(address):
    import grpc

    with grpc.insecure_channel(address, [("grpc.enable_http_proxy", 0)]) as channel:
        try:
            channel.unary_unary("/ray.rpc.NodeInfoGcsService/GetClusterId")(b"", timeout=30)
        except grpc.RpcError as error:
            return error.code().name
    return "OK"


def hears_sigterm():
    heard.clear()
    signal.raise_signal(signal.SIGTERM)
    return bool(heard)


heard = []
signal.signal(signal.SIGTERM, lambda *_: heard.append(True))
environment = dict(os.environ)
seen = {}

with ray_session(cpus=1):
    context = ray.get_runtime_context()
    seen["folder"] = str(Path(os.environ["RAY_AUTH_TOKEN_PATH"]).parent)
    seen["cpus"], seen["namespace"] = ray.cluster_resources()["CPU"], context.namespace
    with ray_session(address="127.0.0.1:9"):
        seen["nested_is_same"] = ray.get_runtime_context().gcs_address == context.gcs_address
    seen["worker"] = ray.get(ray.remote(worker_view).remote())
    seen["without_token"] = answer_without_token(context.gcs_address)
    seen["sigterm_inside"] = hears_sigterm()

seen["sigterm_after"] = hears_sigterm()
seen["environment_changes"] = sorted(environment.items() ^ os.environ.items())
seen["children_after"] = [child.cmdline() for child in psutil.Process().children(recursive=True)]
seen["folder_after"] = Path(seen["folder"]).exists()

with ray_session(cpus=1):
    read = ray.remote(runtime_env={"env_vars": {"ASKED": "yes"}})(lambda: os.environ["ASKED"])
    seen["second_session"] = ray.get(read.remote())
    seen["second_folder"] = str(Path(os.environ["RAY_AUTH_TOKEN_PATH"]).parent)
    print(json.dumps(seen))
    sys.stdout.flush()
    os.kill(os.getpid(), signal.SIGKILL)
