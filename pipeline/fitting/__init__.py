"""``solve``: fit several candidates, select one by cross-validation, and say how far to trust it.

Every call takes one path, which ``api.fit`` shows:

1. ``validation`` checks the input, and decides whether A is a dense array or matrix-free.
2. ``design`` weights the rows, and scales and centres the columns.
3. ``search`` decides which candidates to fit, helped by ``pretests``. A ``candidate`` comes from
   ``baselines`` (direct fits), ``runs`` (VAMP, from one of the ``starts``) or ``support_search``.
4. ``selection`` compares them by their leave-one-out residuals, and keeps the record.
5. ``posterior`` returns the chosen one in the user's units.
6. ``diagnostics`` warns of what the data cannot decide.

To see why a call gave its answer, print ``estimate.summary()``. Each candidate's description
there is a string in ``search.py``, at the place that tried it.
"""
