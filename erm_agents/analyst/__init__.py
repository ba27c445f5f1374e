"""The analyst's commands; docs/analyst.md is the guide.

A `Plan` is one way to run the service. `changes`, `sizing`, `siting` and `table` make plans,
`playing` runs them on the same calls, and `answer` writes what came of it.
"""

from erm_env.moved import keep_old_paths

keep_old_paths(__name__, {"sites": [".locations"]})
