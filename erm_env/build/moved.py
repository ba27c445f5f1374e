"""Keeps the module paths of release 0.1 importable, as `erm_env.build.readers`."""

from erm_env.moved import keep_old_paths

# Each old module, and the modules that now hold its names
MOVED = {
    "card": [".reporting.card"],
    "columns": [
        ".reading.columns",
        ".reading.names",
        ".reading.position_columns",
        ".reading.call_time",
        ".reading.call_numbers",
        ".reading.labels",
        ".reading.stages",
        ".reading.kinds",
        ".reading.durations",
    ],
    "demand": [".fitting.demand"],
    "files": [".opening.files"],
    "grid": [".geography.grid"],
    "history": [".cleaning.history", ".cleaning.placeholders"],
    "maps": [".geography.shapes", ".geography.roads", ".geography.router"],
    "numbers": [".reading.numbers"],
    "readers": [".reading.calls", ".reading.faults", ".geography.sites"],
    "records": [".cleaning.records"],
    "summary": [".reporting.summary"],
    "survival": [".fitting.survival"],
    "tables": [".opening.tables"],
    "times": [".reading.times"],
    "timing": [".fitting.timing"],
    "travel": [".fitting.travel"],
}
old_module = keep_old_paths("erm_env.build", MOVED)
