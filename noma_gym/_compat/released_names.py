"""Names that an earlier manual gave, and whose code has since moved.

The recipe for a new kind of agent called `game.score_episode`. Scoring belongs to the benchmarks,
which the environments may not import, so the method finds its function by name when it is called.
"""

from pkgutil import resolve_name
from typing import Any


class ReleasedGameMethods:
    def score_episode(self, allocator: Any) -> dict[str, Any]:
        score = resolve_name("noma_gym.experiments.benchmarks.scoring:score_episode")
        return score(self, allocator)
