"""The loop on Markov links, taken literally: real queues of noisy packets, and every fate.

Only the gains come from the controller, and with them the order and scale of its state: x, then
each late output from new to old and divided by its largest entry in C, then the actuator's memory.
A history is a list of (y, fates). The fates are each sensor link's, then the actuator's.
"""

from functools import reduce
from itertools import product
from math import ceil

import numpy as np
from scipy.linalg import block_diag

from lossympc_core.loss.profiles import MarkovLoss
from lossympc_core.scenario.links import actuator_link, sensor_links
from lossympc_core.scenario.specs import controller_spec
from oracles import root

# The tests' loops settle to rounding in this many steps.
LONG = 150


def link_chain(link, lag=0):
    """The first state's law, the transitions, and each state's chance that the slot is filled."""
    if link is None:
        return np.ones(1), np.ones((1, 1)), np.ones(1)
    if isinstance(loss := link.loss, MarkovLoss):
        start, transition, arrives = loss.start, loss.transition, 1 - loss.loss
    else:
        arrives, states = 1.0 * loss.arrived, np.eye(len(loss.arrived))
        start, transition = states[0], np.vstack([states[1:], states[:1]])
    if link.jitter:
        spread = [link.delay - link.jitter, link.delay + link.jitter]
        arrives = arrives * np.interp(link.deadline, spread, [0, 1])
    for _ in range(lag):
        transition = np.pad(np.vstack([start, transition]), ((0, 0), (1, 0)))
        start, arrives = np.eye(len(transition))[0], np.append(0, arrives)
    return start, transition, arrives


class LiteralLoop:
    """The loop's state is the column (1, x, packets in flight, their estimates, memory).

    Every method is linear in it, so a signal may be the matrix that gives it from random sources.
    """

    def __init__(self, scenario, gains):
        self.scenario = scenario
        self.spec = spec = controller_spec(scenario)
        self.model = model = spec.model
        links, actuator = sensor_links(scenario), scenario.actuator
        lags = [ceil(round(link.deadline / model.dt, 9)) - 1 for link in links]
        self.link_of = np.empty(model.ny, int)
        for number, link in enumerate(links):
            self.link_of[list(link.outputs)] = number
        self.late = [(o, d) for one, d in zip(links, lags, strict=True) for o in one.outputs if d]
        self.on_loss = actuator.on_loss if actuator else "zero"
        self.sent = 1 + (actuator.buffer if self.on_loss == "buffer" else 0)
        kept = {"zero": 0, "hold": 1, "buffer": self.sent - 1}[self.on_loss]

        scale = [np.abs(model.C[o]).max() for o, lag in self.late for _ in range(lag)]
        scale = np.array([1.0] * model.nx + scale)
        self.M, self.K = scale[:, None] * gains.M, gains.K / np.append(scale, [1] * kept * model.nu)
        self.n = n = len(scale)
        self.size = 1 + 2 * n + kept * model.nu
        self.true, self.known = slice(1, 1 + n), slice(1 + n, None)

        chains = [*map(link_chain, links, lags), link_chain(actuator_link(scenario))]
        self.start, self.transition = (reduce(np.kron, [c[i] for c in chains]) for i in (0, 1))
        self.chance = {}
        """For each combination of fates that can happen, its chance in each joint state."""
        for fates in product((0, 1), repeat=len(chains)):
            each = [c[2] if fate else 1 - c[2] for c, fate in zip(chains, fates, strict=True)]
            if (chance := reduce(np.kron, each)).any():
                self.chance[fates] = chance
        self._terminals = {}

    def travel(self, state, v):
        """Measure x and send it. Returns what is due in this step, and what stays in flight."""
        at = self.model.nx
        due, flying = self.model.C @ state[..., :at, :] + v, [state[..., :0, :]]
        for output, lag in self.late:
            flying += [due[..., [output], :], state[..., at : at + lag - 1, :]]
            at += lag
            due[..., output, :] = state[..., at - 1, :]
        return due, np.concatenate(flying, axis=-2)

    def moved(self, state, u, v=0.0, w=0.0):
        """x and the packets in flight, one step on."""
        x = self.model.A @ state[..., : self.model.nx, :] + self.model.B @ u + w
        return np.concatenate([x, self.travel(state, v)[1]], axis=-2)

    def actuate(self, memory, command, delivered):
        """The applied input, and the next memory."""
        nu = self.model.nu
        if self.on_loss == "zero":
            return delivered * command, memory
        if self.on_loss == "hold":
            return (command, command) if delivered else (memory, memory)
        queue = command if delivered else np.concatenate([memory, memory[..., -nu:, :]], axis=-2)
        return queue[..., :nu, :], queue[..., nu:, :]

    def present(self, fates):
        return np.array(fates)[self.link_of][:, None]

    def innovation(self, known, due, fates):
        return self.present(fates) * (due - self.travel(known[..., : self.n, :], 0.0)[0])

    def observed(self, known, zeta, command, fates):
        """The applied input, and the next estimate and memory."""
        u, memory = self.actuate(known[..., self.n :, :], command, fates[-1])
        estimate = self.moved(known[..., : self.n, :] + self.M @ zeta, u)
        return u, np.concatenate([estimate, memory], axis=-2)

    def step(self, state, fates, v, w, planned=lambda zeta: 0.0):
        """(x, u), and the next state."""
        true, known = state[..., self.true, :], state[..., self.known, :]
        zeta = self.innovation(known, self.travel(true, v)[0], fates)
        u, known = self.observed(known, zeta, self.K @ known + planned(zeta), fates)
        ahead = [state[..., :1, :], self.moved(true, u, v, w), known]
        return np.concatenate([true[..., : self.model.nx, :], u], -2), np.concatenate(ahead, -2)

    def sources(self, first, stages):
        """The state, then each v and G w, from 1 and white sources. `first` gives the state."""
        noises = [root(self.model.Sigma_v), root(self.model.disturbance)] * stages
        cuts = np.cumsum([len(one) for one in (first, *noises)])[:-1]
        state, *noises = np.split(block_diag(first, *noises), cuts)
        return state, noises[0::2], noises[1::2]

    def terminal(self, objective):
        """For each joint state, the value of the fixed gains for ever, as a long sum."""
        key = objective.weight.tobytes(), objective.linear.tobytes(), objective.discount
        if key not in self._terminals:
            state, (v,), (w,) = self.sources(np.eye(self.size), 1)
            steps = [self.step(state, fates, v, w) for fates in self.chance]
            p, ahead = (np.array(one) for one in zip(*steps, strict=True))
            stage = p.mT @ objective.weight @ p + state[:1].T * (objective.linear @ p)[:, None]
            chance, size = np.array([*self.chance.values()]), self.size

            def mean(each):
                """Over the fates and the noise, from (fates, states, sources, sources)."""
                form = (chance[:, :, None, None] * each).sum(axis=0)
                form[:, 0, 0] += np.trace(form[:, size:, size:], axis1=1, axis2=2)
                return form[:, :size, :size]

            total = term = mean(np.repeat(stage[:, None], len(self.start), axis=1))
            while np.abs(term).max() > 1e-13 * np.abs(total).max():
                later = objective.discount * np.tensordot(self.transition, term, axes=1)
                total = total + (term := mean(ahead.mT[:, None] @ later @ ahead[:, None]))
            self._terminals[key] = total
        return self._terminals[key]

    def values(self, objectives, thetas, first, belief):
        """(objectives, plans) from the state `first` and the chains' law, by every path."""
        N, width = self.spec.horizon, len(self.K)
        state, v, w = self.sources(first, N)
        totals = np.zeros((len(objectives), len(thetas)))
        terminals = np.array([one.discount**N * self.terminal(one) for one in objectives])

        def branch(i, state, seen, odds):
            if i == N:
                forms = np.tensordot(terminals, odds, axes=(1, 0))
                totals[:] += np.einsum("oij,pij->op", forms, state @ state.mT)
                return
            for fates, chance in self.chance.items():
                if not (weight := odds @ chance):
                    continue
                now = [seen]

                def planned(zeta, now=now):
                    now[0] = np.concatenate([seen, zeta], axis=1)[:, : thetas.shape[2]]
                    return thetas[:, i * width : (i + 1) * width, : now[0].shape[1]] @ now[0]

                p, ahead = self.step(state, fates, v[i], w[i], planned)
                for total, one in zip(totals, objectives, strict=True):
                    stage = (one.weight @ p * p).sum(axis=(1, 2)) + p[:, :, 0] @ one.linear
                    total += weight * one.discount**i * stage
                branch(i + 1, ahead, now[0], odds * chance @ self.transition)

        state = np.repeat(state[None], len(thetas), axis=0)
        branch(0, state, state[:, :1], belief)
        return totals

    def random_history(self, seed, steps):
        """Arbitrary measurements, with fates that the links can give."""
        rng, belief, history = np.random.default_rng(seed), self.start, []
        for _ in range(steps):
            possible = [fates for fates, chance in self.chance.items() if belief @ chance]
            fates = possible[rng.integers(len(possible))]
            belief = belief * self.chance[fates] @ self.transition
            history.append((2 * rng.standard_normal(self.model.ny), fates))
        return history

    def drive(self, law, known, y, fates):
        """Finish a planned step with rows of y and of fates. Returns u and the next `known`."""
        fates = np.array(fates, dtype=bool)
        commands = law.act(y * fates[:, self.link_of], fates[:, :-1])
        steps = [
            self.observed(mine, self.innovation(mine, due[:, None], fate), command[:, None], fate)
            for mine, due, command, fate in zip(known, y, commands, fates, strict=True)
        ]
        u, known = (np.array(one) for one in zip(*steps, strict=True))
        law.applied(u[:, :, 0], fates[:, -1] if self.spec.actuator else None)
        return u[:, :, 0], known

    def first_known(self, runs):
        known = np.zeros((runs, self.size - 1 - self.n, 1))
        known[:, : self.model.nx, 0] = self.spec.prior_mean
        return known

    def replay(self, law, history):
        """Take a fresh law through a history and plan. Returns the true state and chain's law.

        The state's first column is its conditional mean, and the rest are a root of its covariance.
        """
        spec, runs, pad = self.spec, len(law.predicted_cost), (0, self.n - self.model.nx)
        prior = np.column_stack([spec.prior_mean, root(spec.prior_covariance)])
        true, v, w = self.sources(np.pad(prior, (pad, (0, 0))), len(history))
        known, belief, seen = self.first_known(runs), self.start, true[:0]
        one = np.eye(1, true.shape[1])
        for i, (y, fates) in enumerate(history):
            law.plan()
            u, known = self.drive(law, known, np.tile(y, (runs, 1)), [fates] * runs)
            residual = self.travel(true, v[i])[0] - y[:, None] * one  # Known to be zero.
            seen = np.vstack([seen, residual[self.present(fates)[:, 0] == 1]])
            true = self.moved(true, u[0][:, None] * one, v[i], w[i])
            belief = belief * self.chance[fates] @ self.transition
        law.plan()
        true = true - true[:, 1:] @ np.linalg.pinv(seen[:, 1:]) @ seen
        first = np.zeros((self.size, 1 + self.n))
        first[:, 0] = np.concatenate([[1], true[:, 0], known[0, :, 0]])
        first[self.true, 1:] = root(true[:, 1:] @ true[:, 1:].T)
        return first, belief / belief.sum()

    def one_step(self, make_law, history):
        """E_k[stage] + β E_k[(J_{k+1}, μ_{k+1})] by sigma points for each fate."""
        count = 2 * (self.n + self.model.ny)
        law = make_law(count * len(self.chance))
        first, belief = self.replay(law, history)
        spread = np.sqrt(count / 2) * block_diag(first[self.true, 1:], root(self.model.Sigma_v))
        points = np.tile(np.hstack([spread, -spread]), len(self.chance))
        true = first[self.true, :1] + points[: self.n]
        known = [first[self.known, :1]] * true.shape[1]
        fates = np.repeat([*self.chance], count, axis=0)
        u, _ = self.drive(law, known, self.travel(true, points[self.n :])[0].T, fates)
        law.plan()
        weights = np.repeat([belief @ one for one in self.chance.values()], count) / count
        x, objectives = true[: self.model.nx].T, (self.spec.cost, *self.spec.budgets)
        pairs = zip(objectives, [law.predicted_cost, *law.budgets.T], strict=True)
        return np.array([weights @ (o.stage(x, u) + o.discount * mu) for o, mu in pairs])

    def fated(self):
        """The chain whose state includes the fates: each one's fates, T, and the long-run law."""
        chance = np.array([*self.chance.values()])
        fates, states = np.nonzero(chance)
        T = self.transition[np.ix_(states, states)] * chance[fates, states]
        lazy = (T + np.eye(len(T))) / 2  # It has the same long run, and no period.
        law = self.start[states] * chance[fates, states] @ np.linalg.matrix_power(lazy, 4096)
        return np.array([*self.chance])[fates], T, law / law.sum()

    def next_observer_gain(self):
        """A M, and the same after one round of the coupled iteration."""
        (fates, T, law), n, ny = self.fated(), self.n, self.model.ny
        e, (v,), (w,) = self.sources(np.eye(n), 1)
        zeta = np.array([self.present(one) for one in fates]) * self.travel(e, v)[0]
        no_input = np.zeros((self.model.nu, 1))
        free, AM = self.moved(e, no_input, v, w), self.moved(self.M, np.zeros((self.model.nu, ny)))
        ahead = free - AM @ zeta
        X = law[:, None, None] * np.eye(e.shape[1])
        for _ in range(LONG):
            X[:, :n, :n] = np.tensordot(T.T, ahead @ X @ ahead.mT, axes=1)
        cross, spread = (e @ X @ zeta.mT).sum(axis=0), (zeta @ X @ zeta.mT).sum(axis=0)
        return AM, self.moved(cross @ np.linalg.inv(spread), np.zeros((self.model.nu, ny)))

    def feedback_residual(self):
        """The two terms whose sum is zero where K solves its coupled equations."""
        (fates, T, law), nz = self.fated(), self.K.shape[1]
        z, command = np.split(np.eye(nz + len(self.K)), [nz])
        steps = [self.observed(z, 0 * self.M.T @ z[: self.n], command, one) for one in fates]
        out = np.array([np.vstack([z[: self.model.nx], u]) for u, _ in steps])
        ahead, closed = np.array([one for _, one in steps]), np.vstack([np.eye(nz), self.K])
        stage, P = out.mT @ self.spec.cost.weight @ out, np.zeros((len(T), nz, nz))
        for _ in range(LONG):
            whole = stage + ahead.mT @ np.tensordot(T, P, axes=1) @ ahead
            P = closed.T @ whole @ closed
        rows = np.tensordot(law, whole, axes=1)[nz:]
        return rows[:, nz:] @ self.K, rows[:, :nz]
