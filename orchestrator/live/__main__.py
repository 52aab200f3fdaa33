"""The server's process. It tells its parent where it is, and ends when its standard input does."""

import asyncio
import contextlib
import json
import os
import signal
import sys
import tempfile
from pathlib import Path

from orchestrator.live.server import Site

NICENESS = 10


def _tell(line: str) -> None:
    with contextlib.suppress(OSError):
        os.write(1, f"{line}\n".encode())


async def _serve(folder: Path) -> None:
    site, loop, ended = Site(folder), asyncio.get_running_loop(), asyncio.Event()

    def end() -> None:
        loop.remove_reader(0)
        ended.set()

    loop.add_reader(0, end)
    loop.add_signal_handler(signal.SIGTERM, end)
    # Other users can read a browser's command line, so it is given this private file instead.
    with tempfile.NamedTemporaryFile("w", prefix="lossympc-", suffix=".html") as door:
        door.write(f'<meta http-equiv="refresh" content="0;url={site.url}">')
        door.flush()
        os.nice(NICENESS)
        _tell(json.dumps([site.url, door.name]))
        visit = asyncio.create_task(site.visited.wait())
        visit.add_done_callback(lambda _: _tell("visited"))
        await ended.wait()
    await site.last_picture()
    os._exit(0)  # A thread may still wait for a run that will never answer.


if __name__ == "__main__":
    asyncio.run(_serve(Path(sys.argv[1])))
