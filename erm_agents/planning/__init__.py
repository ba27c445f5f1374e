"""The machinery that planners, learners and the analyst's commands share.

All of the planners' kernels are here, because a kernel's cache is renewed only by changes in its
own folder, the simulator and the engine. So editing a policy in `planners` compiles nothing.
"""
