"""A controller node written from docs/protocol.md, with pyzmq and msgpack alone.

It is a fixed-gain observer with state feedback, for lockstep runs of a scenario that gives
controller.K and controller.M. In two terminals:

    lossympc run examples/own_gains.toml --external controller --out bare
    python examples/bare_controller.py bare/connection/controller.json
"""

import json
import sys
import time
from pathlib import Path

import msgpack
import zmq


def times(matrix, vector):
    return [sum(a * b for a, b in zip(row, vector, strict=True)) for row in matrix]


def plus(left, right, sign=1):
    return [a + sign * b for a, b in zip(left, right, strict=True)]


class Node:
    def __init__(self, path):
        self.connection = json.loads(Path(path).read_text())
        self.context, self.k = zmq.Context(), 0
        self.control = self.connect(self.connection["endpoint"], "orchestrator")

    def connect(self, endpoint, peer):
        keys = self.connection["public_keys"]
        socket = self.context.socket(zmq.DEALER)
        socket.curve_secretkey = self.connection["secret_key"].encode()
        socket.curve_publickey = keys[self.connection["role"]].encode()
        socket.curve_serverkey = keys[peer].encode()
        socket.linger = 500
        socket.connect(endpoint)
        return socket

    def send(self, socket, kind, **fields):
        envelope = {"v": 1, "run": self.connection["run"], "type": kind, "k": self.k}
        socket.send(msgpack.packb(envelope | fields))

    def receive(self, socket, kind):
        """Wait for one kind of message, and answer the orchestrator meanwhile."""
        while readable := zmq.select(list({socket, self.control}), [], [], 60)[0]:
            message = msgpack.unpackb(readable[0].recv())
            if message["type"] == "stop":
                self.send(self.control, "stopped")
                self.context.destroy()
                sys.exit(0)
            if message["type"] == kind:
                return message
            if message["type"] == "probe":
                self.send(self.control, "alive", waiting_for=kind)
        sys.exit("the orchestrator is gone")


def main(node):
    node.send(node.control, "hello")
    config = node.receive(node.control, "configure")
    spec = config["settings"]["controller"]
    A, B, C = (spec["model"][name] for name in "ABC")
    delivery = node.connect(config["endpoints"]["delivery"], "sensor_channel")
    actuator = node.connect(config["endpoints"]["actuator"], "plant")
    for link in (delivery, actuator):
        node.send(link, "greet")
    for link in (delivery, actuator):
        node.receive(link, "greet")
    node.send(node.control, "ready")
    node.receive(node.control, "advance")

    xhat = spec["prior_mean"]
    for k in range(config["steps"]):
        node.k = k
        report = {"xhat": xhat, "planned_at": time.monotonic()}
        node.send(delivery, "planned")
        y = node.receive(delivery, "slot").get("y")
        report |= {"arrived": y is not None, "received_at": time.monotonic()}
        if y is not None:
            xhat = plus(xhat, times(spec["M"], plus(y, times(C, xhat), -1)))
        u = times(spec["K"], xhat)
        node.send(actuator, "input", u=u, applied_at=time.monotonic(), **report)
        xhat = plus(times(A, xhat), times(B, node.receive(actuator, "applied")["u"]))
    node.receive(node.control, "stop")


if __name__ == "__main__":
    main(Node(sys.argv[1]))
