import pytest
import torch

from tfi_cli.jet import Jet, Order, autograd_jet

POINTS = torch.tensor([[0.3, 0.7], [1.5, -0.2]], dtype=torch.float64)


def test_channels_are_value_gradient_laplacian_xx_xy():
    x, y = POINTS.T
    jet = autograd_jet(lambda p: p[:, 0] ** 3 * p[:, 1] ** 2, POINTS, Order.HESSIAN)
    expected = [x**3 * y**2, 3 * x**2 * y**2, 2 * x**3 * y, 6 * x * y**2 + 2 * x**3, 6 * x * y**2, 6 * x**2 * y]
    torch.testing.assert_close(jet.data, torch.stack(expected))


@pytest.mark.parametrize("order", list(Order))
def test_product_quotient_and_chain_rules(order):
    both = Jet.affine(POINTS.T, torch.eye(2, dtype=torch.float64), order)
    product = both[0] * both[1]
    found = (
        product.chain(product.value.sin(), product.value.cos(), -product.value.sin()) * both[0].shifted(2).reciprocal()
    )
    expected = autograd_jet(lambda p: (p[:, 0] * p[:, 1]).sin() / (p[:, 0] + 2), POINTS, order)
    torch.testing.assert_close(found.data, expected.data, rtol=1e-13, atol=1e-14)
