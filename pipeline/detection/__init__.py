"""Deciding symbols and bits, with soft outputs: demapping, exact MAP detection and a tree search.

| Module        | What it does                                                         |
|---------------|----------------------------------------------------------------------|
| `demapping`   | Turns posteriors over symbols into decisions, LLRs and their GMI     |
| `likelihood`  | Scores candidates under the true noise                               |
| `links`       | Holds problems that share their priors                               |
| `enumeration` | Sums the posterior over all candidates                               |
| `sensed`      | Does the same where each measurement is an interval                  |
| `search`      | Finds the problems that VAMP left in doubt, and searches them        |

The inner loops are compiled, in ``pipeline.kernel``, on first use.
"""
