"""What is asked of a solver."""

import math
from collections.abc import Callable

import attrs

from cavitykit.model.batch import Batch, Points
from cavitykit.model.features import features_in, protocol_features
from cavitykit.model.levels import Levels
from cavitykit.model.schedule import Protocol, Schedule

#: The verbs that need a method of their own, with the name of that method.
VERBS = {
    "steady_state": "steady_state",
    "evolve": "evolve",
    "profiles": "atom_states",
    "modes": "modes",
    "coherence": "coherence",
    "emission": "emission",
}


@attrs.frozen(kw_only=True, eq=False, slots=False)
class Request:
    """What is asked of a solver, as far as it is known before any work."""

    verb: str  #: one of ``VERBS``
    atoms: int  #: the most atoms in any shot
    points: Points  #: the corners of the sweep
    #: Draws the atoms of a few shots, for a solver whose limits depend on what they are like.
    first_shots: Callable[[], Batch]
    features: frozenset[str] = frozenset()  #: see ``model.features``
    levels: Levels | None = None  #: set for an atom with more than two levels
    represented: float = 0.0  #: the atoms that those stand for, with their weights
    has_one_frequency: bool = False  #: whether all atoms are known to have the same transition
    pairs: bool = False
    outputs: int = 1  #: the times, delays or offsets
    initial: str = "ground"
    has_initial_field: bool = False
    initial_photons: int = 0
    needs_steady_state: bool = True  #: whether one must be found, if only to start from
    steps: float = 0.0  #: a rough count of the time steps that ``evolve`` needs
    cavity_steps: float = 0.0  #: how many of those only a kept cavity needs
    schedule: Schedule | None = None  #: the times and envelopes of ``evolve``
    is_pooled: bool = False  #: whether means over groups of realizations will do
    cells: float = math.inf  #: the realizations times the points that are solved at once
    duration: float = math.inf  #: how long the pumps have to fill an empty cavity

    @classmethod
    def of(
        cls,
        verb: str,
        batch: Batch,
        points: Points,
        protocol: Protocol | None,
        is_pooled: bool = False,
    ) -> "Request":
        """What a call with these atoms asks, as far as that decides its path."""
        features, cells = features_in(batch, points), len(batch) * len(points)
        if protocol is not None:
            features |= protocol_features(protocol)
        return cls(
            verb=verb,
            atoms=batch.atoms,
            points=points,
            first_shots=lambda: batch,
            features=features,
            levels=batch.levels,
            schedule=None if protocol is None else protocol.schedule,
            cells=cells,
            is_pooled=is_pooled,
        )

    @property
    def is_stepwise(self) -> bool:
        """Whether it is a motion whose envelopes are piecewise constant."""
        return self.schedule is not None and self.schedule.is_stepwise()

    @property
    def follows_motion(self) -> bool:
        """Whether the answer depends on how fast the cavity follows the atoms."""
        return self.verb in ("evolve", "modes", "coherence", "emission")

    @property
    def mode_count(self) -> int:
        """The modes of the cavity."""
        return 1 if self.points.etas is None else self.points.etas.shape[1]

    @property
    def level_count(self) -> int:
        """The levels of one atom."""
        return 2 if self.levels is None else self.levels.size
