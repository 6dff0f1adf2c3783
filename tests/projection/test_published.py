"""The detector of TG-195 case 2 (Sechopoulos et al., Med. Phys. 42, 5679)."""

import numpy as np
import pytest

from validation import tg195
from validation.projections import slab_detector


@pytest.mark.parametrize("degrees", [0, 15])
@pytest.mark.slow
def test_the_squares_behind_the_slab_get_the_task_groups_energy(degrees):
    primary, scatter, errors = slab_detector("56.4 keV", degrees, precision=0.02)
    (*_, of_primary, of_scatter, _, _), spreads = tg195.SLAB["56.4 keV", degrees]
    error = np.linalg.norm(errors) / scatter.sum()
    assert 4.5 * error < 0.025
    assert primary.sum() == pytest.approx(of_primary, rel=spreads[4] + 0.005)
    assert scatter.sum() == pytest.approx(of_scatter, rel=spreads[5] + 4.5 * error)
