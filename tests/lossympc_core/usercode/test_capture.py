"""A live object and the file written from it do the same. The object is the reference."""

import importlib
import itertools
import linecache
import sys
from pathlib import Path

import numpy as np
import pytest

from lossympc_core.errors import InputError
from lossympc_core.usercode.calls import UserCode
from lossympc_core.usercode.given import Given

NUMBER = itertools.count()


def cells(text):
    """The `f` that these cells leave. As in IPython, their source is in linecache alone."""
    space = {"__name__": "__main__", "np": np}
    for cell in text.split("\n---\n"):
        name = f"<cell {next(NUMBER)}>"
        linecache.cache[name] = len(cell), None, cell.splitlines(True), name
        exec(compile(cell, name, "exec"), space)
    return space["f"]


def answers(function):
    """The bits of three calls in a row, so that state counts too."""
    return [np.asarray(function(x), dtype=complex).tobytes() for x in (0.3, 0.7, 0.3)]


def assert_carried(function):
    code = UserCode(Given.of(function).snapshot(), "plant")
    assert answers(lambda x: code.call(0, code.target, x)) == answers(function)


CARRIED = {
    "values": """
K, big = np.random.default_rng(0).normal(size=(7, 3)).T, np.arange(3000) / 7
odd = {"a": (np.float32(0.1), -0.0, np.inf, 1j), 2: [np.array([np.nan]), {3}, np.empty((0, 2))]}
def f(x):
    return [*K @ np.full(7, x), big.sum(), *odd["a"], *odd[2][0], *odd[2][1], *odd[2][2].shape]
""",
    "redefined": """
gain = 1
class A:
    def __init__(self): self.__x = 2
    def g(self, x): return gain * x * self.__x
old = A()
---
class A(A):
    scale = 3
    def g(self, x): return super().g(x) + self.scale + self.__x
---
A.scale, gain = 5, 7
f = lambda x: [old.g(x), A().g(x)]
""",
    "decorators": """
import functools
def twice(method):
    @functools.wraps(method)
    def wrapper(*args): return 2 * method(*args)
    return wrapper
@functools.lru_cache
def fib(n): return n if n < 2 else fib(n - 1) + fib(n - 2)
class Base:
    def g(self, x): return x
class A(Base):
    __hidden = 4
    @twice
    def g(self, x): return super().g(x) + self.__hidden
    @staticmethod
    def s(): return fib(9)
    @classmethod
    def c(cls): return cls.s()
    @functools.cached_property
    def once(self): return [1]
    @property
    def p(self): return self._p
    @p.setter
    def p(self, value): self._p = value + 1
def f(x):
    a = A(); a.p = x; a.once.append(2)
    return [a.g(x), a.c(), a.p, *a.once]
""",
    "dataclasses": """
from dataclasses import dataclass, field, InitVar, replace
from typing import ClassVar
@dataclass(frozen=True, slots=True)
class Gains:
    p: float = 1.0
    d: float = field(default=2.0, kw_only=True)
@dataclass
class A:
    x: InitVar[float]
    n: ClassVar[int] = 4
    gains: Gains = Gains(3.0)
    log: list = field(default_factory=lambda: [9])
    def __post_init__(self, x): self.log.append(x * self.n)
tuned = Gains(d=5.0)
f = lambda x: [*A(x).log, A(x).gains.p, replace(tuned, p=x).d, tuned == Gains(d=5.0)]
""",
    "other classes": """
import abc, collections, enum, typing
class Mode(enum.Enum):
    ON, OFF = 1, 2
    def twice(self): return 2 * self.value
class Pair(typing.NamedTuple):
    a: float
    b: float = 2
    def total(self): return self.a + self.b
seen = []
class Base(abc.ABC):
    __slots__ = ("v",)
    def __init_subclass__(cls): seen.append(cls)
    @abc.abstractmethod
    def g(self): ...
class A(Base):
    def g(self): return self.v
a, mode, pair, last = A(), Mode.OFF, Pair(1), collections.deque([1], maxlen=2)
a.v = 8
def f(x):
    last.append(x)
    return [mode is Mode.OFF, mode.twice(), pair.total(), Pair(x).b, a.g(), len(seen), *last]
""",
    "closures": """
import functools
def make(gain):
    total = 0
    def add(x):
        nonlocal total
        total += gain * x
    return add, lambda: total
(add, read), (add2, read2) = make(2), make(3)
gain = 10
def g(scale, x, *, offset):
    add(x); add2(x)
    gain_2 = total = 1
    return [read(), read2(), gain * scale + offset + gain_2 + total]
f = functools.partial(g, 4, offset=5)
""",
    "defaults and lambdas": """
k = 1
powers = [lambda x, n=n: x**n for n in range(3)]
up, down = lambda x: x + 1, lambda x: x - 1
def f(x, k=k, log=[], *, w=np.ones(2)):
    log.append(x)
    return [k, len(log), *w, up(x), down(x), *(one(x) for one in powers)]
k = 2
""",
    "shared and hidden names": """
a = []; b = {"a": a}; a.append(b)
max, calls, G = 3, 0, np.ones(1)
class A:
    K = 5
    def g(self, K=G): return K[0], len('''two
    lines''')
def f(x):
    global calls
    calls += 1
    a.append(x)
    return [len(b["a"]), a[0] is b, max, min(calls, 2), *A().g()]
""",
    "libraries": """
import control, scipy.linalg, scipy.signal
from scipy.interpolate import CubicSpline, interp1d
from scipy.special import erf
from numpy.linalg import norm
model, lag = control.ss([[0.1]], [[1]], [[2]], 0, 0.1), control.tf([1], [1, 2])
theirs = scipy.signal.StateSpace([[0.3]], [[1]], [[2]], [[0]])
curve, line = CubicSpline([0, 0.5, 1], [1, 3, 2]), interp1d([0, 1], [2, 5])
rng, M = np.random.default_rng(1), scipy.sparse.eye(2).tocsr()
def f(x):
    return [*model.dynamics(0, [x], [1]), lag(x), theirs.A[0, 0], curve(x), line(x), erf(x),
            norm([x, 1]), rng.normal(), scipy.linalg.expm(x * M.toarray())[0, 0]]
""",
}


@pytest.mark.parametrize("case", CARRIED)
def test_the_file_does_what_the_object_does(case):
    assert_carried(cells(CARRIED[case]))


REFUSED = {
    "f → lock is a lock": "import threading\nlock = threading.Lock()\ndef f(x): return lock",
    "f → g → rows → a is a generator": "rows = {'a': (i for i in [])}\ng=lambda: rows\nf=lambda: g",
    "f → u is a Variable": "import cvxpy\nu = cvxpy.Variable()\nf = lambda: u",
    "f uses sys.modules": "import sys\ndef f(x): return sys.modules['__main__'].gain",
    "f uses eval": "def f(x): return eval('gain')",
    "f has no source": "exec('def f(x): return x')",
    "f imports mine": "def f(x):\n    import mine",
    "f → A has the metaclass M": "class M(type): ...\nclass A(metaclass=M): ...\nf = lambda: A",
    "f → big takes the code": "big = np.empty(10**7)\ndef f(x): return big",
}


@pytest.mark.parametrize("words", REFUSED)
def test_what_cannot_be_carried_is_named(words):
    function = cells(REFUSED[words])
    function.__name__ = "f"
    with pytest.raises(InputError, match=words):
        Given.of(function).snapshot()


def test_a_write_to_overlapping_arrays_fails_rather_than_miss_the_other():
    function = cells("a = np.zeros(3); b = a[:1]\ndef f(x):\n    b[0] = x\n    return a")
    with pytest.raises(ValueError, match="read-only"):
        UserCode(Given.of(function).snapshot(), "plant").target(1)


def test_a_test_function_keeps_its_asserts_and_comments():
    gain = 3

    def function(x):
        # Why three.
        assert x > 0
        return gain * x

    assert_carried(function)
    assert b"# Why three." in Given.of(function).snapshot().files["as_defined.py"]


def test_a_module_of_the_users_is_taken_as_it_is_in_memory(monkeypatch):
    file = Path("my_helpers.py")
    file.write_text("GAIN = 1\ndef scale(x):\n    return GAIN * x\n")
    monkeypatch.syspath_prepend(Path.cwd())
    module = importlib.import_module("my_helpers")
    try:
        module.GAIN = 4
        text = "import my_helpers as h\nGAIN = 9\ndef f(x):\n    scale = h.scale(x)\n"
        function = cells(text + "    return [scale, h.GAIN, GAIN]")
        assert_carried(function)
        file.write_text("GAIN = 1\ndef scale(x):\n    return GAIN + x\n")
        linecache.checkcache()
        with pytest.raises(InputError, match=r"f → scale has no source .* reload it"):
            Given.of(function).snapshot()
    finally:
        del sys.modules["my_helpers"]
