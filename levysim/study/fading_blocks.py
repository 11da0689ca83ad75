"""Transport's blocks for a level that reads a linear equation at T alone.

Transport matches only a block's sum, so the equation must not forget much inside one. A state that
reverts fast thus needs short blocks, and each costs a Fourier series. But at T that state has
forgotten all but the last few of them. So the blocks may grow with their age.
"""

from dataclasses import replace

import numpy as np

from levysim.arrays import Floats
from levysim.model.functionals import Approach
from levysim.model.linearity import slopes_if_linear
from levysim.model.quantities import functionals_of
from levysim.noise import transport
from levysim.study.method_plan import BLOCKS_PER_MEMORY, Draft

# Blocks grow like the noise's weight at T to minus this power. A block's squared error goes like
# its length cubed times that weight squared, so up to 2/3 the older ones add less than the young.
_GROWTH = 0.5


def with_fading_blocks(draft: Draft) -> Draft:
    """The draft with such blocks, on each grid where they are fewer than its even ones."""
    sde = draft.study.sde
    slopes = slopes_if_linear(sde)
    # An approach is only watched, and is no part of a value.
    ends_alone = all(isinstance(read, Approach) for read in functionals_of(draft.study.quantities))
    if slopes is None or not ends_alone:
        return draft
    eigenvalues = np.linalg.eigvals(slopes) * sde.horizon
    uneven = {}
    for k in draft.study.coarse:
        jumps = draft.cuttings[k].expected_jumps(sde.measures, sde.horizon)
        (fewest,) = transport.block_counts([jumps])
        if edges := _edges(eigenvalues, 2**k, fewest, most=draft.block_counts[k] - 1):
            uneven[k] = edges
    counts = {**draft.block_counts, **{k: len(edges) - 1 for k, edges in uneven.items()}}
    return replace(draft, block_counts=counts, uneven_blocks=uneven)


def _edges(eigenvalues: Floats, steps: int, fewest: int, most: int) -> tuple[float, ...]:
    """Nodes of the grid, as shares of the horizon. There are none if `most` blocks are too few."""
    decays = np.maximum(-eigenvalues.real, 0.0)
    nodes = [steps]
    while nodes[-1] > 0:
        if len(nodes) > most:
            return ()
        age = 1 - nodes[-1] / steps
        pace = (np.abs(eigenvalues) * np.exp(-_GROWTH * decays * age)).max()
        length = steps / max(BLOCKS_PER_MEMORY * pace, fewest)
        nodes.append(max(nodes[-1] - max(round(length), 1), 0))
    return tuple(node / steps for node in reversed(nodes))
