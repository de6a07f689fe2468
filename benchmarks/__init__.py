"""The measurements behind docs/evidence. Run ``python -m benchmarks --help``."""

# Each is a module with a tuple PARTS, of functions from a Run to titled tables.
NAMES = (
    "arena",
    "hierarchies",
    "published",
    "reconcilers",
    "intervals",
    "temporal",
    "speed",
    "solvers",
    "bounds",
    "study",
    "case_study",
    "chronos",
)
