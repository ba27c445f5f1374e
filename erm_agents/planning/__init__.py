"""The machinery that planners, learners and the analyst's commands share.

All of the planners' kernels are here, because any change in a kernel's folder renews its cache. So
editing a policy in `planners` compiles nothing.
"""
