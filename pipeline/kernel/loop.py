"""Feeding a stack's problems through the lanes. When one ends, the next takes its lane."""

import math

from pipeline.kernel.iteration import iterate, start
from pipeline.kernel.lanes import WIDTH
from pipeline.kernel.state import RUNNING, Alphabet, Answers, Mixture, Problems, Rules, State
from pipeline.kernel.styles import on_lanes
from pipeline.kernel.subnormals import flush_subnormals, restore_mode

_WORK_PER_CALL = 2**23
"""The products in each lane, some 20 ms of them, after which Python may see Ctrl-C or a timeout."""
_WORK_PER_COMPONENT = 8  # a denoiser's cost for each entry and component, in products


def solve(
    problems: Problems, alphabet: Alphabet, mixture: Mixture, rules: Rules, answers: Answers
) -> None:
    """Run every problem until it ends or is handed back, and fill the answers."""
    (m, n), is_complex = problems.matrices.shape[1:], problems.y.dtype.kind == "c"
    components = len(alphabet.log_weights) + len(mixture.log_weights)
    budget = max(_WORK_PER_CALL // ((m + n) * (n * n + _WORK_PER_COMPONENT * components)), 1)
    state = State.of(m, n, len(mixture.log_weights), is_complex)
    while _advance(state, problems, alphabet, mixture, rules, answers, budget):
        pass


@on_lanes.compiled
def _advance(
    s: State,
    problems: Problems,
    alphabet: Alphabet,
    mixture: Mixture,
    rules: Rules,
    answers: Answers,
    budget: int,
) -> bool:
    """Do at most ``budget`` iterations on all lanes. Say whether there may be more to do."""
    mode, is_busy = flush_subnormals(), True
    for _ in range(budget):
        is_busy = has_new = False
        for lane in range(WIDTH):
            if s.rows[lane] < 0 and s.taken[0] < len(problems.y):
                _enter(s, lane, problems, alphabet, mixture)
                has_new = True
            is_busy |= s.rows[lane] >= 0
        if not is_busy:
            break
        if has_new:
            start(s, alphabet, mixture, rules)
        iterate(s, alphabet, mixture, rules)
        _record(s, alphabet, answers)
    restore_mode(mode)
    return is_busy


@on_lanes.step
def _enter(s: State, lane: int, problems: Problems, alphabet: Alphabet, mixture: Mixture) -> None:
    """Put the next problem into a lane. It is scaled in double precision, and then rounded."""
    s.rows[lane] = row = s.taken[0]
    s.taken[0] += 1
    matrix, y, m, n = problems.matrices[problems.owners[row]], problems.y[row], s.w.size, s.x.size
    gain = power = 0.0
    for i in range(m):
        row_gain = 0.0
        for j in range(n):
            row_gain += matrix[i, j].real ** 2 + matrix[i, j].imag ** 2
        gain += row_gain
        power += y[i].real ** 2 + y[i].imag ** 2
    gain *= alphabet.unit**2 / m
    scale = 1 / math.sqrt(power / m + gain * (1 + alphabet.mean.real**2 + alphabet.mean.imag**2))
    for i in range(m):
        s.y[i, lane] = y[i] * scale
        for j in range(n):
            s.columns[j, i, lane] = matrix[i, j] * (alphabet.unit * scale)
    s.noise_scale[lane] = problems.noise_scales[row] * mixture.unit * scale
    s.gain[lane], s.iteration[lane] = gain * scale**2, 0


@on_lanes.step
def _record(s: State, alphabet: Alphabet, answers: Answers) -> None:
    """Store each lane's estimate if it is wanted, and free the lanes whose problems have ended."""
    for lane in range(WIDTH):
        row, has_ended = s.rows[lane], s.outcome[lane] != RUNNING
        if row < 0 or not (has_ended or len(answers.iterates)):
            continue
        iteration = int(s.iteration[lane])
        for j in range(s.x.size):
            symbol = alphabet.symbols[int(s.nearest[j, lane])]
            answers.x[row, j] = symbol + s.offset[j, lane] * alphabet.unit
            if len(answers.iterates):
                answers.iterates[iteration - 1, row, j] = answers.x[row, j]
            if len(answers.to_x_var):
                answers.to_x_mean[row, j] = s.x.received.mean[j, lane] * alphabet.unit
                answers.to_x_var[row, j] = s.x.received.var[j, lane] * alphabet.unit**2
        if has_ended:
            answers.outcomes[row], answers.iterations[row] = s.outcome[lane], iteration
            s.rows[lane] = -1
