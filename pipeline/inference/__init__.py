"""Message passing. Start with ``algorithm.py``, which is Algorithm 1 of the paper.

``linear/`` has its linear step for each kind of matrix, and ``forms.py`` chooses among them.
``denoisers.py`` applies given priors, and ``learning.py`` learns unknown ones. ``batch.py`` runs
an iteration on many problems at once, until ``convergence.py`` says that each may stop.
``sensing.py`` has both kinds of denoiser for measurements that are intervals.
``compiled.py`` gives small detection problems to the package ``kernel``, by ``kernel_call.py``.
"""
