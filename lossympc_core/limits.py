"""Stated limits, far above real use. Input past one is refused before any work starts."""

MAX_DIMENSION = 200
"""States, inputs, outputs or disturbances."""
MAX_HORIZON = 200
MAX_PLAN_ENTRIES = 30_000_000
"""N (N nu)² + N² ny (nx + ny), for each form in the problem: what the controller stores."""
MAX_CONSTRAINTS = 20
MAX_STEPS = 100_000_000
MAX_RUNS = 10_000_000
"""In a study, over all its points."""
MAX_SWEEP_POINTS = 1_000
MAX_TRACE_PACKETS = 10_000_000
MAX_SCENARIO_BYTES = 16 * 2**20
MAX_FILE_BYTES = 64 * 2**20
"""A matrix file or a trace, also once decompressed."""

OVERFLOW = 1e100
"""A state or input beyond this has diverged. Its square times any weight is still finite."""

MAX_SENSORS = 12
MAX_LAG = 20
"""Whole steps of delay on a sensor link."""
MAX_BUFFER = 20
MAX_CHAIN_STATES = 64
"""Of all links together, as a controller designs for them."""
MAX_CHAIN_ENTRIES = 500_000
"""Those states times (2 nx + the actuator's memory)², with delayed outputs counted as states."""
MAX_SCHEDULE_ROWS = 1_000_000
"""Of a reference or a load, and the last step at which a change can be announced."""
MAX_SCHEDULE_ENTRIES = 4_000_000
"""Those rows times their length."""
