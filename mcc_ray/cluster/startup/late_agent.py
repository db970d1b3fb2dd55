"""Holds the port of Ray's runtime-env agent, and becomes that agent when someone first calls.

The raylet will not start without this port, yet few local runs use the agent, which takes a second
to import. Run as `late_agent.py PORT_FILE AGENT_COMMAND...`.
"""

import os
import select
import socket
import sys
from pathlib import Path


def main(port_file: Path, command: list[str]) -> None:
    """Wait for a caller, or for the raylet to close its pipe to us."""
    with socket.create_server(("127.0.0.1", 0)) as listener:
        port = listener.getsockname()[1]
        partial = port_file.with_suffix(".partial")
        partial.write_text(str(port))
        partial.replace(port_file)
        ready, _, _ = select.select([listener.fileno(), sys.stdin.fileno()], [], [])
        called = listener.fileno() in ready
    if called:  # The raylet repeats the call that was dropped here.
        os.execv(command[0], [*command, f"--runtime-env-agent-port={port}"])


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2:])
