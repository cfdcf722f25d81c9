"""The `[capital]` section of the configuration."""

from itertools import combinations, product
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from .settings import Settings, nearest

LONGEVITY = "longevity"


class Capital(Settings):
    longevity_shock: float = Field(default=0.2, gt=0, lt=1)
    """The fall in mortality that the capital covers."""
    cost_of_capital: float = Field(default=0.06, ge=0, lt=0.5)
    """A year. The EU's is 0.0475 from 2027, and the UK's 0.04."""
    taper: float = Field(default=1.0, gt=0, le=1)
    """Year t's cost is multiplied by this to the power t. EU from 2027: 0.96. UK life: 0.9."""
    taper_floor: float = Field(default=0.0, ge=0, le=1)
    """The least that the taper falls to. EU from 2027: 0.5. UK life: 0.25."""
    risks: dict[str, Annotated[list[str], Field(min_length=1)]] = Field(default={}, max_length=50)
    """Each risk beside longevity, with the names of its scenarios."""
    correlations: dict[str, Annotated[float, Field(ge=-1, le=1)]] = {}
    """For each pair of risks, such as `{ "longevity expense" = 0.25 }`."""

    @property
    def names(self) -> list[str]:
        return [LONGEVITY, *self.risks]

    @property
    def scenarios(self) -> list[str]:
        return list(dict.fromkeys(name for names in self.risks.values() for name in names))

    @property
    def missing_pairs(self) -> list[str]:
        given = [set(pair.split()) for pair in self.correlations]
        return [" ".join(pair) for pair in combinations(self.names, 2) if set(pair) not in given]

    @property
    def matrix(self) -> dict[tuple[str, str], float]:
        """A pair that is missing has 1, which allows for no diversification."""
        given = {frozenset(pair.split()): figure for pair, figure in self.correlations.items()}
        return {pair: given.get(frozenset(pair), 1.0) for pair in product(self.names, self.names)}

    @model_validator(mode="after")
    def _risks_fit_together(self) -> Self:
        for name in self.risks:
            if name in (LONGEVITY, "total") or name.split() != [name]:
                raise ValueError(f'risks: "{name}" is taken, or is not one word; rename it')
        pairs = [frozenset(pair.split()) for pair in self.correlations]
        for text, pair in zip(self.correlations, pairs, strict=True):
            for name in pair - set(self.names):
                raise ValueError(
                    f"correlations: there is no risk {name}.{nearest(name, self.names)}"
                )
            if len(pair) != 2 or pairs.count(pair) > 1:
                raise ValueError(f'correlations: "{text}" must name two risks, and be given once')
        matrix = np.reshape(list(self.matrix.values()), (len(self.names), -1))
        if not self.missing_pairs and np.linalg.eigvalsh(matrix).min() < -1e-9:
            raise ValueError(
                "correlations: no risks could have all of these together, as the matrix is not "
                "positive semi-definite; check each figure and its sign"
            )
        return self
