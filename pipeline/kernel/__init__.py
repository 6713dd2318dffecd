"""Compiled code for stacks of small problems. Importing any module here imports Numba.

Start with ``iteration.py``, which restates one iteration of the NumPy loop in ``inference``.
``linear.py``, ``denoisers.py`` and ``messages.py`` have its steps, ``state.py`` its arrays, and
``loop.py`` feeds a stack's problems through it. ``inference/compiled.py`` decides when it is used,
and ``inference/kernel_call.py`` passes it the NumPy loop's constants.

All of it computes on ``lanes.py``'s values, which hold one number for each of 16 problems, with the
functions of ``elementary.py``. ``compiling.py`` turns a function into machine code, and
``cache.py`` keeps that for later processes.
"""
