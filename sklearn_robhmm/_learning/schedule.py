"""When the model is challenged: at geometrically spaced rows, and sooner on an alarm."""

from .._model.records import Schedule
from .._model.settings import Settings

# The first is at this multiple of the warm-up, when the reservoir is full; then they thin out.
FIRST_GROWTH, GROWTH = 3, 5
# The pause doubles with each challenge, and starts again only after this share of the stream has
# passed without one. So even constant drift costs a number of challenges that grows as log(n)^2.
SHORTEST_PAUSE, QUIET_SHARE = 50, 0.2
# While challengers win in a young stream, the pause stops growing at this share of it.
YOUNG_ROWS, YOUNG_SHARE = 10_000, 0.125


def pause(schedule: Schedule, settings: Settings) -> int:
    """The least wait after the last challenge. Each state beyond two may need one to be found."""
    return SHORTEST_PAUSE << max(schedule.count - max(settings.n_states - 2, 0), 0)


def after_challenge(schedule: Schedule, row: int, won: bool, settings: Settings) -> Schedule:
    wait = pause(schedule, settings)
    count = schedule.count + (not won or row > YOUNG_ROWS or wait < YOUNG_SHARE * row)
    return Schedule(
        due=max(schedule.due, GROWTH * row if row >= schedule.due else 2 * row),
        last=row,
        count=0 if row - schedule.last > max(3 * wait, QUIET_SHARE * row) else count,
    )
