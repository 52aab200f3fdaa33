"""`python -m orchestrator` is the `lossympc` command."""

import sys
from pathlib import Path

if __name__ == "__main__":
    # `python -m` puts the working directory first, where the user's plant.py would hide ours.
    if Path.cwd() != Path(__file__).resolve().parent.parent and sys.path[0] == str(Path.cwd()):
        del sys.path[0]

    from orchestrator.cli.main import main

    main()
