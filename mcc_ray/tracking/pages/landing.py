"""MLflow's server, with a first page that leads to the shared view.

A cluster starts it as `mlflow server --app-name mcc-ray`.
"""

import warnings
from collections.abc import Awaitable, Callable
from importlib import resources
from typing import Any

from mcc_ray.reporting.pages import page
from mcc_ray.tracking.target import EXPERIMENT, VIEW_TAG_PREFIX, WINNERS_VIEW, view_path


def application() -> Callable[..., Awaitable[None]]:
    """Return MLflow's own application, but for its first page and its assistant.

    The assistant looks for language models as soon as a page loads, and can run commands.
    """
    from starlette.responses import HTMLResponse, JSONResponse

    with warnings.catch_warnings(action="ignore"):
        from mlflow.server.fastapi_app import app

    index = resources.files("mlflow.server").joinpath("js/build/index.html").read_text("utf-8")
    landing = page(
        "landing.html",
        experiment=EXPERIMENT,
        tag=VIEW_TAG_PREFIX + WINNERS_VIEW,
        path=view_path("ID"),
    )
    first_page = HTMLResponse(index.replace("<head>", f"<head>{landing}", 1))
    refusal = JSONResponse({"detail": "The assistant is turned off."}, status_code=404)

    async def answer(scope: dict[str, Any], receive: Any, send: Any) -> None:
        path = scope.get("path", "")
        if path == "/":
            await first_page(scope, receive, send)
        elif "/mlflow/assistant" in path:
            await refusal(scope, receive, send)
        else:
            await app(scope, receive, send)

    return answer
