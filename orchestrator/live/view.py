"""Start the page's server, open a browser on it, and make sure that it ends."""

import atexit
import json
import os
import select
import subprocess
import sys
import threading
import webbrowser
from importlib.util import find_spec
from pathlib import Path
from typing import Self

from lossympc_core.errors import InputError, RunError
from orchestrator.interrupts import interrupts_deferred
from orchestrator.results.folder import SUMMARY, PathLike, is_claimed, read_summary
from orchestrator.running.children import child_environment, describe_exit

# The server may keep an open page's last picture for 2 s.
CLOSE_SECONDS = 4.0
STUDY = "it holds a study, which has no single loop to follow"


def require_extra(place: str) -> None:
    """Refuse unless the live view's libraries are installed."""
    if not (find_spec("bokeh") and find_spec("tornado")):
        remedy = "Run pip install 'lossympc[live]'"
        raise InputError(place, "the live view needs Bokeh, which is not installed", remedy)


class LiveView:
    """A page that is being served, until `close`, the end of a `with` block or of this process."""

    def __init__(self, folder: Path) -> None:
        self._server = subprocess.Popen(
            [sys.executable, "-P", "-m", "orchestrator.live", str(folder.absolute())],
            stdin=subprocess.PIPE,  # Never written to: it closes when this process dies.
            stdout=subprocess.PIPE,
            bufsize=0,
            env=os.environ | child_environment(),
            process_group=0,  # Out of Ctrl-C's reach. A new session may void its niceness.
        )
        atexit.register(self.close)
        assert self._server.stdout is not None
        self._news, self._door = self._server.stdout, ""
        try:
            if not (line := self._news.readline()):
                raise RunError(f"the live view did not start: {describe_exit(self._server.wait())}")
        except BaseException:
            self._server.terminate()
            self.close()
            raise
        url, self._door = json.loads(line)
        self.url: str = url
        """The page's address. It holds the token: whoever has it can change the run."""

    def __repr__(self) -> str:
        """Without the token, since notebooks are shared with their outputs."""
        return "<live view, closed>" if self._news.closed else "<live view: open its .url>"

    def open_browser(self) -> bool:
        """Say if there was one. Without a display, it would be a text browser on our terminal."""
        named = any(map(os.environ.get, ("BROWSER", "DISPLAY", "WAYLAND_DISPLAY")))
        try:
            browser = webbrowser.get() if named or sys.platform == "darwin" else None
        except webbrowser.Error:
            return False
        if browser:  # Some do not return until they are closed.
            door = Path(self._door).as_uri()
            threading.Thread(target=browser.open, args=[door], daemon=True).start()
        return browser is not None

    def await_page(self, seconds: float) -> None:
        """Return once a page has fetched a picture, or after `seconds`."""
        select.select([self._news], [], [], seconds)

    def wait(self) -> None:
        """Serve until Ctrl-C."""
        raise RunError(f"the live view has ended: {describe_exit(self._server.wait())}")

    def close(self) -> None:
        """Stop serving. The run goes on, and an open page keeps its last picture."""
        assert self._server.stdin is not None
        with interrupts_deferred():
            atexit.unregister(self.close)
            self._server.stdin.close()
            self._server.terminate()  # A fork of this process may hold the pipe too.
            try:
                self._server.wait(CLOSE_SECONDS)
            except subprocess.TimeoutExpired:
                self._server.kill()
                self._server.wait()
            self._news.close()
            if self._door:  # A server that was killed has left it.
                Path(self._door).unlink(missing_ok=True)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: object, traceback: object) -> None:
        self.close()


def watch(folder: PathLike, *, browser: bool = True) -> LiveView:
    """Serve a page that follows the run in `folder`, and changes its loss or its reference.

    The run may be going, over or yet to start. The page opens in a browser, if `browser` is true
    and there is one. What is returned has the page's `url` and `close()`, and works in `with`.
    """
    require_extra("watch")
    view = LiveView(_watchable(Path(folder).expanduser()))
    if browser:
        view.open_browser()
    return view


def _watchable(folder: Path) -> Path:
    """The folder, if it has a run or if one could start there."""
    remedy = "Name the folder of a run, or the --out of one that is about to start"
    try:
        if (folder / SUMMARY).exists():
            if read_summary(folder)["kind"] != "run":
                remedy = "Open its report.html, or watch one of its runs with `lossympc run --live`"
                raise InputError(str(folder), STUDY, remedy)
        elif folder.exists() and any(folder.iterdir()) and not is_claimed(folder):
            raise InputError(str(folder), "the folder holds other files, and no run", remedy)
    except OSError as error:
        raise InputError(str(folder), f"cannot look into it ({error.strerror})", remedy) from None
    return folder
