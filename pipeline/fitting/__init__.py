"""``solve``: fit one or more candidates, select one, and say how far to trust it.

Every call takes one path, which ``api.fit`` shows:

1. ``validation`` checks the input, and decides whether A is a dense array or matrix-free.
2. ``design`` weights the rows, and scales and centres the columns as far as the kind of A allows.
   An array that is slow to factorise gets two designs, and is first tried by its products.
3. ``search`` decides which candidates to fit, helped by ``pretests``. A ``candidate`` comes from
   ``baselines`` (no VAMP), ``runs`` (VAMP, from one of the ``starts``) or ``support_search``.
4. ``selection`` compares them by their errors on left-out rows, and keeps the record.
5. ``posterior`` returns the chosen one in the user's units.
6. ``diagnostics`` warns of what the data cannot decide.

Behind a sensor each measurement is an interval. It takes the same path, helped by ``sensed``.

To see why a call gave its answer, print ``estimate.summary()`` and read it beside ``search``,
which writes the descriptions. Only a matrix-free search also chooses without the scores.

Thresholds that are called judgements were set on the gallery: the kinds of problem in
``scripts/benchmarks/kinds.py``, which ``scripts/benchmark.py gallery`` solves beside other tools.
"""
