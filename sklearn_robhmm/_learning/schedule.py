"""When the model is challenged: at ever more widely spaced rows, and sooner on an alarm."""

from .._model.records import Schedule, State
from .._model.settings import Settings
from .labels import has_identity
from .race import has_fleeting_state

# The factor on the rows from one challenge to the next, and the same for a model in doubt.
GROWTH, DOUBTFUL_GROWTH = 5, 2
# Without doubt the factor is at least the rows over this: a late change is for the alarm to see.
ROWS_PER_GROWTH = 500
# The pause doubles with each challenge, and shrinks only after this share of the stream has passed
# without one: to the shortest in a young stream, and later by this many halvings. So even constant
# drift costs a number of challenges that grows as log(n).
SHORTEST_PAUSE, QUIET_SHARE, FORGIVEN = 50, 0.2, 2
# While challengers win in a young stream, the pause stops growing at this share of it.
YOUNG_ROWS, YOUNG_SHARE = 10_000, 0.125


def next_due(row: int, state: State) -> int:
    """A model is in doubt if it has twin states, a state that may be outliers, or many of those."""
    doubtful = (
        state.outliers.seen > 0.02 or has_fleeting_state(state) or not has_identity(state).all()
    )
    return row * (DOUBTFUL_GROWTH if doubtful else max(GROWTH, row // ROWS_PER_GROWTH))


def pause(schedule: Schedule, settings: Settings) -> int:
    """The least wait after the last challenge. Each state beyond two may need one to be found."""
    return SHORTEST_PAUSE << max(schedule.run - max(settings.n_states - 2, 0), 0)


def after_challenge(
    schedule: Schedule, row: int, state: State, won: bool, settings: Settings
) -> Schedule:
    wait = pause(schedule, settings)
    run = schedule.run + (not won or row > YOUNG_ROWS or wait < YOUNG_SHARE * row)
    if row - schedule.last > max(3 * wait, QUIET_SHARE * row):
        run = max(schedule.run - FORGIVEN, 0) if row > YOUNG_ROWS else 0
    due = next_due(row, state) if row >= schedule.due else max(schedule.due, 2 * row)
    return Schedule(due=due, last=row, run=run)
