import numpy as np
import pytest
from scipy.optimize import minimize

from models.allocate_budget import BUDGET, allocate, infections


def test_ballsd_finds_the_allocation_of_a_constrained_gradient_method():
    equal = np.full(9, 1 / 9)
    peer = minimize(
        lambda shares: np.log(infections(BUDGET * shares)),
        equal,
        method="SLSQP",
        bounds=[(0, 1)] * 9,
        constraints={"type": "eq", "fun": lambda shares: shares.sum() - 1},
        tol=1e-9,
    )
    spent = allocate()
    assert spent.sum() == pytest.approx(BUDGET)
    assert infections(spent) == pytest.approx(np.exp(peer.fun), rel=1e-3)
    assert spent / BUDGET == pytest.approx(peer.x, abs=0.01)
    assert infections(spent) < 0.85 * infections(BUDGET * equal)
