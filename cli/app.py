"""`ipmtwin app`."""

import os
import socket
import warnings
import webbrowser
from typing import Annotated, Any

import typer

from ..ecology.errors import InputError, import_extra
from .console import say

PANEL = "Get started"
LOOPBACK, USUAL_PORT = "127.0.0.1", 8765


def _listen(port: int | None) -> socket.socket:
    try:
        return socket.create_server((LOOPBACK, USUAL_PORT if port is None else port))
    except OSError as error:
        if port is None:
            return _listen(0)
        cause = os.strerror(error.errno or 0)
        raise InputError(f"Port {port} cannot be used: {cause}. Give another --port, or none.") from None


def _site() -> Any:
    """Solara's server, with its scripts from this machine's disk and its usage reports off."""
    os.environ |= {
        "SOLARA_APP": f"{__package__}.app_page",
        "SOLARA_MODE": "production",
        "SOLARA_ASSETS_PROXY": "true",
        "SOLARA_TELEMETRY_MIXPANEL_ENABLE": "false",
        "SOLARA_THEME_SHOW_BANNER": "false",
    }
    warnings.filterwarnings("ignore", module="solara")  # advice to Mesa's authors and to public web hosts
    for needed in ("solara_assets", "altair"):
        import_extra(needed, "app")
    site = import_extra("solara.server.starlette", "app").app
    from solara.server import settings
    from starlette.middleware.trustedhost import TrustedHostMiddleware
    from starlette.routing import Mount
    from starlette.staticfiles import StaticFiles

    site.routes.insert(0, Mount("/_solara/cdn", StaticFiles(directory=settings.assets.proxy_cache_dir)))
    return TrustedHostMiddleware(site, allowed_hosts=[LOOPBACK, "localhost"])


def command(
    port: Annotated[
        int | None,
        typer.Option(metavar="N", min=0, max=65535, help=f"Default: {USUAL_PORT}, or any free one."),
    ] = None,
    browser: Annotated[bool, typer.Option(help="Open the page in your browser.")] = True,
) -> None:
    """Watch agents and the IPM run side by side, in a browser."""
    with _listen(port) as listener:
        site = _site()
        import uvicorn

        from ..studies.app.side_by_side import SideBySide
        from .app_page import Settings

        say("Preparing the model. The first time, this compiles its rules.")
        warm_up = SideBySide(Settings().scenario())
        for _ in range(warm_up.scenario.model.steps_per_year):
            warm_up.take_step()
        address = f"http://{LOOPBACK}:{listener.getsockname()[1]}"
        say(f"The app is at {address} (on this computer only). Press Ctrl-C to stop it.")
        if browser:
            webbrowser.open(address)
        config = uvicorn.Config(site, log_level="warning", timeout_graceful_shutdown=2)
        uvicorn.Server(config).run([listener])
