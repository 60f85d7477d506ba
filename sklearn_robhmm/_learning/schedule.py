"""When the model is challenged: at geometrically spaced rows, and sooner on an alarm."""

from .._model.blank import SHORTEST_PAUSE
from .._model.records import Schedule

# The first is at this multiple of the warm-up, when the reservoir is full; then they thin out.
FIRST_GROWTH, GROWTH = 3, 5
# The pause doubles with each challenge, and starts again only after this share of the stream has
# passed without one. So even constant drift costs a number of challenges that grows as log(n)^2.
QUIET_SHARE = 0.2


def after_challenge(schedule: Schedule, row: int) -> Schedule:
    quiet = row - schedule.last > max(3 * schedule.pause, QUIET_SHARE * row)
    return Schedule(
        due=max(schedule.due, GROWTH * row if row >= schedule.due else 2 * row),
        last=row,
        pause=SHORTEST_PAUSE if quiet else 2 * schedule.pause,
    )
