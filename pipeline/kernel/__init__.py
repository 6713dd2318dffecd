"""Compiled code for small problems. Numba is imported only when some of it is first needed.

For entrywise VAMP, start with ``iteration.py``, which restates one iteration of the NumPy loop in
``inference``. ``linear.py``, ``denoisers.py`` and ``messages.py`` have its steps, ``state.py`` its
arrays, and ``loop.py`` feeds a stack's problems through it. All of it computes on the values of
``lanes.py``, which hold one number for each of 16 problems, with the functions of
``elementary.py``. ``inference/compiled.py`` decides when it is used, and
``inference/kernel_call.py`` passes it the NumPy loop's constants.

``scoring.py`` and ``tree.py`` have the inner loops of ``detection``.

``styles.py`` marks the functions, ``compiling.py`` turns them into machine code, ``cache.py`` keeps
that for later processes, and ``loading.py`` keeps both out of a solver's time. Where the code
cannot be loaded, the NumPy loop, ``numpy_scoring.py`` and ``numpy_tree.py`` stand in for it.
"""
