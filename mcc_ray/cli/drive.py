"""The program that a job runs on the head. It reports and exits as any command does."""

import sys
from pathlib import Path
from typing import Any

from mcc_ray.cli import app, main
from mcc_ray.cluster.jobs import archive, errands, head, news, transfer


def _drive() -> None:
    request = archive.read_request(Path.cwd())
    workspace = head.workspace(request["workspace"])
    if request["action"] == "fetch":
        folder = head.log_folder(request["job"]) / request["job"]
        transfer.offer(workspace, request["names"], folder, partial=request["partial"])
    elif request["action"] == "list":
        from mcc_ray.results.loading import list_sweeps

        errands.answer(list_sweeps(workspace).to_dict("split", index=False))
    else:
        _compute(workspace, request)


def _compute(workspace: Path, request: dict[str, Any]) -> None:
    from mcc_ray.tracking.pages.links import link_to_server
    from mcc_ray.tracking.target import find_target

    tracking_uri = head.tracking_uri(request["tracking_uri"])
    target = find_target(workspace, tracking_uri, request["experiment"])
    print(news.link_line(link_to_server(target)), flush=True)  # First, as `submit` waits for it.

    from mcc_ray.api.running import run_all
    from mcc_ray.cli.result_output import show_result

    head.keep_parcel_from_workers()
    sweeps = archive.read_sweeps(Path.cwd())
    options: dict[str, Any] = {
        "address": "auto",
        "tracking_uri": tracking_uri,
        "experiment": request["experiment"],
        "recompute": request["recompute"],
    }
    if request["search"] is None:
        run_all(sweeps, workspace, on_result=show_result, **options)
        return
    from mcc_ray.api.configuring import configure
    from mcc_ray.api.optimizing import optimize
    from mcc_ray.cli.optimization import show_outcome

    search: Any = configure if "resource_blocks" in request["search"] else optimize
    for sweep in sweeps:
        show_outcome(search(sweep, workspace, **options, **request["search"]))


if __name__ == "__main__":
    app.command("drive")(_drive)
    sys.argv[1:] = ["drive"]
    main()
