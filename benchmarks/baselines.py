"""What speed.py compares against: CVXPY with Clarabel, and a bare ZeroMQ ring."""

import multiprocessing
import time

import cvxpy as cp
import numpy as np
import zmq

from controller.online.first_plan import first_problem
from controller.online.solvers.base import DiagonalProblem
from controller.online.solvers.cone_program import CvxpySolver


def cvxpy_forms(planner) -> dict:
    """Functions that solve the first problem of `design` with Clarabel and return its cost.

    Each is handed the moments and the forms ready-made, and is timed on the solve alone.
    """
    design, model = planner.design, planner.design.spec.model
    problem, limit = first_problem(design), planner.first.limits[0]
    S, n, diagonal = problem.S[0], design.W.shape[-1], DiagonalProblem.of(design, problem)
    causal = np.arange(len(S)) < 1 + (1 + np.arange(n)[:, None] // model.nu) * model.ny
    units = np.eye(causal.size)[causal.ravel()].reshape(-1, n, len(S))
    # Each form as ‖root θ + offset‖² + rest, in the causal entries θ of the plan.
    to_t = design.diagonal.gradient(problem.whitened(units) @ design.W[0, 0]).T
    squares = []
    for form, d in enumerate((np.ones(len(to_t)), design.diagonal.d_safe)):
        keep = (d == design.diagonal.d) | (form == 0)
        offset = diagonal.gradient[0, form, keep] / np.sqrt(d[keep])
        root = np.sqrt(d[keep])[:, None] * to_t[keep]
        squares.append((root, offset, diagonal.constant[0, form] - offset @ offset))

    def pose(terms, theta, radius):
        (cost, cost_offset), (budget, budget_offset) = terms
        objective = cp.Minimize(cp.norm(cost @ theta + cost_offset))
        return cp.Problem(objective, [cp.norm(budget @ theta + budget_offset) <= radius])

    radius = np.sqrt(limit - squares[1][2])

    def anew():
        program = pose([square[:2] for square in squares], cp.Variable(len(units)), radius)
        return program.solve(cp.CLARABEL) ** 2 + squares[0][2]

    terms = [[cp.Parameter(part.shape) for part in square[:2]] for square in squares]
    program = pose(terms, cp.Variable(len(units)), radius)

    def with_parameters():
        for parameters, square in zip(terms, squares, strict=True):
            parameters[0].value, parameters[1].value = square[:2]
        return program.solve(cp.CLARABEL) ** 2 + squares[0][2]

    solver = CvxpySolver(design)

    def decoupled():
        return solver.solve(problem, planner.first.limits[None]).cost[0]

    return {"built anew": anew, "with parameters": with_parameters, "decoupled": decoupled}


def _station(number, laps, endpoints, results):
    with zmq.Context() as context, context.socket(zmq.PULL) as before:
        before.bind("tcp://127.0.0.1:*")
        endpoints[number].put(before.last_endpoint)
        with context.socket(zmq.PUSH) as after:
            after.connect(endpoints[(number + 1) % 3].get())
            times = []
            for _ in range(laps):
                began = time.perf_counter()
                if number == 0:
                    after.send(bytes(64))
                    before.recv()
                else:
                    after.send(before.recv())
                times.append(time.perf_counter() - began)
    if number == 0:
        results.put(float(np.median(times)))


def ring(laps: int = 3000) -> float:
    """The median time for 64 bytes to pass through three processes, over plain TCP."""
    *endpoints, results = (multiprocessing.Queue() for _ in range(4))
    stations = [
        multiprocessing.Process(target=_station, args=(number, laps, endpoints, results))
        for number in range(3)
    ]
    for station in stations:
        station.start()
    lap = results.get(timeout=120)
    for station in stations:
        station.join()
    return lap
