"""An eclipse-zenoh client that watches one node, and ends when its stdin closes.

It prints one JSON object a line: {"ready": true} once it has subscribed, then {"key": KEY, "value": VALUE}
for each sample. A line {"get": KEY} on stdin is answered with {"replies": {KEY: VALUE}}.
"""

import argparse
import json
import sys
import threading

import zenoh

PRINTING = threading.Lock()


def say(**fields: object) -> None:
    """Print one line."""
    with PRINTING:
        print(json.dumps(fields), flush=True)


def show(sample: zenoh.Sample) -> None:
    """Print one sample."""
    say(key=str(sample.key_expr), value=json.loads(sample.payload.to_bytes()))


def main() -> None:
    """Watch until stdin closes."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("address", help="a node's HOST:PORT")
    parser.add_argument("keys", help="what to subscribe to")
    args = parser.parse_args()
    settings = {
        "mode": "client",
        "connect": {"endpoints": [f"tcp/{args.address}"]},
        "scouting": {"multicast": {"enabled": False}, "gossip": {"enabled": False}},
    }
    with zenoh.open(zenoh.Config.from_json5(json.dumps(settings))) as session:
        session.declare_subscriber(args.keys, show)
        say(ready=True)
        for line in sys.stdin:
            samples = [reply.ok for reply in session.get(json.loads(line)["get"]) if reply.ok is not None]
            say(replies={str(sample.key_expr): json.loads(sample.payload.to_bytes()) for sample in samples})


if __name__ == "__main__":
    main()
