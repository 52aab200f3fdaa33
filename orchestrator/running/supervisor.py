"""Take three nodes through the handshake, the steps and the stop."""

import asyncio
import contextlib
from collections.abc import Callable
from dataclasses import replace

from lossympc_core.errors import DivergedError, RunError
from lossympc_core.scenario.links import all_links
from lossympc_core.wire import messages as m
from lossympc_core.wire.abilities import IMPLIED, require_abilities
from lossympc_core.wire.codec import BadMessage
from orchestrator.loop.prepare import Prepared, copied_code
from orchestrator.results.recorder import Recorder
from orchestrator.running.configure import configuration, vector_sizes
from orchestrator.running.crew import INJECTOR, Crew, Member
from orchestrator.running.injection import Injections
from orchestrator.running.options import RunOptions
from orchestrator.running.pacing import period
from orchestrator.running.rows import Rows

# Rows are collected at this interval. Waking for each one would take a core from the nodes.
TICK = 0.01
PROBE_INTERVAL = 0.1
# In lockstep the plant may be this many steps ahead of the recorder, which bounds every queue.
CREDIT = 2000
# A frozen node also stalls the run. Its own error says more, so it gets this head start.
STALL_MARGIN = 0.5
# How long nodes get to answer a stop, after a failure or an interrupt.
STOP_PATIENCE = 0.7


class Supervisor:
    """`run` is the whole life of a simulation. Meanwhile, set `limit` or `stop_requested`."""

    def __init__(self, prepared: Prepared, recorder: Recorder, options: RunOptions) -> None:
        self.recorder, self._options = recorder, options
        self._prepared = replace(prepared, scenario=recorder.scenario)
        self.crew = Crew(recorder.folder, options)
        self.injections: Injections | None = None
        self.limit = 0
        """The steps before this one may run."""
        self.stop_requested = False
        self.ready = False
        self._steps = recorder.scenario.run.steps
        self._links = len(all_links(recorder.scenario))
        self._rows = Rows(recorder, direct=self._links > 1)
        self._endpoints: dict[str, str] = {}
        self._granted = self._fates = 0
        self._probed_at = self._moved_at = 0.0

    async def run(self) -> None:
        """Raise RunError on a failure. However this ends, nothing is left but the folder."""
        error = None
        try:
            await self._start()
            await self._watch(lambda: self.recorder.rows == self._steps)
        except RunError as failure:
            error = failure
        finally:
            try:
                error = await self._stop(error)
            finally:
                await self._clean_up(error)

    async def _clean_up(self, error: RunError | None) -> None:
        try:
            if self.injections:
                self.injections.close()
            await self.crew.disband()
        finally:
            self.recorder.facts["dropped"] = self.crew.dropped()
            self.recorder.facts["first_drops"] = self.crew.drops_from(*m.ROLES, INJECTOR)
            error = self.recorder.finish(error and self.crew.explain(error))
        if error:
            raise error

    async def _start(self) -> None:
        scenario, members = self.recorder.scenario, self.crew.members
        self.crew.codec.sizes = vector_sizes(scenario)
        try:
            socket = self.crew.launch(copied_code(scenario, self.recorder.folder))
        except OSError as error:
            raise RunError(f"cannot start the nodes from {self.recorder.folder}: {error}") from None
        self.injections = Injections(self.crew, self.recorder, socket)
        await self._watch(lambda: all(member.joined for member in members.values()))
        if not self.stop_requested:
            implied = all(IMPLIED in members[role].abilities for role in ("plant", "controller"))
            for role in m.ROLES:
                given = (self._prepared, self._options, self._endpoints, implied)
                self.crew.send(role, configuration(role, *given))
            await self._watch(lambda: all(member.ready for member in members.values()))
            self.ready = not self.stop_requested

    async def _watch(self, until: Callable[[], bool]) -> None:
        while True:
            self._take_messages()
            if until() or self.stop_requested:
                return
            self._direct()
            self._check()
            await asyncio.sleep(TICK)

    def _take_messages(self) -> None:
        for member, message in self.crew.receive():
            self._take(member, message)
        self.recorder.flush()

    def _take(self, member: Member, message: m.Message) -> None:
        role = member.role
        match message:
            case m.Played() | m.Input() if message.k < self._granted and self._rows.take(
                role, message
            ):
                if self.recorder.rows > message.k:
                    self._moved_at = self.crew.clock
            case m.Fates() if role == "sensor_channel" and message.k == self._fates:
                steps, rest = divmod(len(message.fates), self._links)
                if rest:
                    self.crew.drop(role, BadMessage("wrong-shape", "fates ends within a step"))
                else:
                    self.recorder.tally.add_fates(message.fates)
                    self._fates += steps
            case m.Injected() if role == "sensor_channel" and self.injections:
                self.injections.answered(message)
            case m.Injected() if role == "plant" and self.injections:
                self.injections.retargeted(message)
            case m.Hello() if not member.joined:
                member.joined, member.abilities = True, tuple(message.abilities)
                require_abilities(role, message.abilities, self.recorder.scenario)
                for link in (name for name, (binder, _) in m.LINKS.items() if binder == role):
                    if link not in message.endpoints:
                        raise RunError(f"its hello has no endpoint for the {link} link", role)
                    self._endpoints[link] = message.endpoints[link]
            case m.Ready() if member.joined:
                member.ready = True
            case m.Failed():
                kind = DivergedError if message.diverged else RunError
                raise kind(message.cause, role, message.k if self._granted else None)
            case m.Alive():
                pass
            case _:
                detail = f"{type(message).__name__.lower()}({message.k}) was not due"
                self.crew.drop(role, BadMessage("out-of-order", detail))

    def _direct(self) -> None:
        """Probe, pass on injections, and let the plant go further."""
        crew, rows = self.crew, self.recorder.rows
        if crew.clock - self._probed_at >= min(PROBE_INTERVAL, self._options.timeout / 4):
            self._probed_at = crew.clock
            for member in crew.members.values():
                if member.joined:
                    crew.send(member.role, m.Probe(k=rows))
        if not self.ready or self.injections is None:
            return
        self.injections.serve()
        if rows == self._granted:  # Waiting for us is no stall.
            self._moved_at = crew.clock
        allowed = min(self.limit, rows + CREDIT)
        if self._options.realtime and self.limit:
            allowed = self._steps  # The wall clock cannot be paused.
        if allowed > self._granted:
            for role in m.ROLES[:1] if self._granted else m.ROLES[::-1]:
                crew.send(role, m.Advance(k=allowed))
            self._granted = allowed

    def _check(self) -> None:
        step = self.recorder.rows if self.ready else None
        self.crew.check_health(step)
        patience = self._options.start_patience
        if self.ready:
            one_step = period(self.recorder.scenario, self._options) or 0.0
            patience = self._options.timeout + STALL_MARGIN + 2 * one_step
        if self.crew.clock - self._moved_at > patience:
            raise self.crew.stall(step)

    async def _stop(self, error: RunError | None) -> RunError | None:
        """Ask every node to leave, and keep the rows that are still on their way."""
        crew = self.crew
        for role, member in crew.members.items():
            crew.send(role, m.Stop(k=self.recorder.rows))
            if error and error.node == role and member.child and not member.left:
                member.child.kill()  # It has had its time to answer.
        complete = error is None and self.recorder.rows == self._steps
        give_up = crew.clock + (self._options.timeout if complete else STOP_PATIENCE)
        while True:
            with contextlib.suppress(RunError):
                self._take_messages()
            silent = [
                member.role
                for member in crew.members.values()
                if member.joined and not member.left and member.gone_at is None
            ]
            if not silent or crew.clock > give_up:
                break
            await asyncio.sleep(TICK / 4)
            for role in silent:  # A probe that cannot be sent shows that the node has left.
                crew.send(role, m.Probe(k=self.recorder.rows))
        while (row := crew.unsent_row(self._rows.due)) and self._rows.take("plant", row):
            if error and error.node == "plant":
                error = type(error)(error.cause, "plant", max(error.step or 0, self._rows.due))
        for member in crew.members.values():
            # In real time the steps go on without the channel, so it can fail unnoticed till now.
            unaccounted = member.role == "sensor_channel" and self._fates < self._steps
            if complete and not member.left and unaccounted:
                return RunError("it stopped answering", member.role, self._fates)
            if complete and unaccounted and crew.drops_from(member.role):
                return RunError("its count of lost packets is incomplete", member.role, self._fates)
        return error
