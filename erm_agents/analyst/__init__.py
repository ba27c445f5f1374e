"""The analyst's commands; docs/how-to/ask-a-question.md is the guide.

`service` holds a `Plan`, one way to run the service. `simulating` plays plans on the same calls,
`changing` makes one plan from another, and `reporting` writes what came of them. Each of the
`questions` puts these together, and `commands` asks it with the `flags`.
"""

from erm_env.moved import old_modules

__getattr__ = old_modules(__name__)
