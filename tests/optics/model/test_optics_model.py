"""The built-in model, on cases with known answers."""

import klayout.db as db
import numpy as np
import pytest
from layouts import free_form
from opticlear_backend.geometry.edges import edges_of
from opticlear_backend.optics import KeepOptics
from opticlear_backend.optics.model.device import Device
from opticlear_backend.optics.model.fdfd import ABSORBER, differences
from opticlear_backend.optics.model.grid import Grid
from opticlear_backend.optics.model.ports import find_ports
from scipy.optimize import brentq
from small_devices import boxes, covered, slotted_guide

CORE, CLADDING = 2.85, 1.444
FIELDS = pytest.mark.parametrize("field", ["hz", "ez"])


def model(region, **settings):
    device = Device(region, find_ports(region, db.Region(), (), (), 1), KeepOptics(**settings), 1)
    return device, device.grid.density(edges_of(region))


def slab_index(width, wavelength, order, field):
    """The effective index of a symmetric slab's mode, from its dispersion relation."""

    def mismatch(index):
        inside, outside = np.sqrt(CORE**2 - index**2), np.sqrt(index**2 - CLADDING**2)
        ratio = (CORE / CLADDING) ** 2 if field == "hz" else 1
        return np.pi * width / wavelength * inside - np.arctan2(ratio * outside, inside) - order * np.pi / 2

    return brentq(mismatch, CLADDING, CORE)


def corner():
    """Three unequal ports on both axes, around a random scatterer."""
    guides = boxes((-400, 100, 50, 600), (150, -400, 550, 50), (650, 300, 1100, 600))
    return (guides + (free_form(3, 700, 60) & boxes((0, 0, 700, 700)))).merged()


@FIELDS
@pytest.mark.parametrize("turn", [db.Trans.R0, db.Trans.R90])
def test_a_straight_waveguide_passes_each_mode_with_the_slabs_phase(field, turn):
    device, density = model(boxes((0, -250, 800, 250)).transformed(turn), field=field)
    indices = np.array([slab_index(500, 1550, order, field) for order in (0, 1)])
    assert [channel.mode for channel in device.bands[0].channels] == [0, 1, 0, 1]
    found = [channel.effective_index for channel in device.bands[0].channels[:2]]
    assert found == pytest.approx(indices, rel=0.012)
    s = device.simulate(density)[0].s
    through = np.diag(np.exp(-2j * np.pi * 800 / 1550 * np.array(found)))
    assert np.abs(s - np.block([[0 * through, through], [through, 0 * through]])).max() < 2e-3


@FIELDS
def test_the_effective_index_converges_at_second_order(field):
    exact = slab_index(500, 1550, 0, field)
    guide = boxes((0, -250, 800, 250))
    coarse, fine = (model(guide, field=field, pitch=pitch)[0].bands[0].channels[0] for pitch in (50, 12.5))
    assert abs(fine.effective_index - exact) < abs(coarse.effective_index - exact) / 10


def test_every_guided_mode_is_a_channel_at_each_wavelength():
    device, _ = model(boxes((0, -550, 1500, 550)), field="ez", wavelengths=[1200, 1550], pitch=30)
    expected = [np.ceil(2 * 1100 / each * np.sqrt(CORE**2 - CLADDING**2)) for each in (1200, 1550)]
    assert [len(band.channels) / 2 for band in device.bands] == expected == [5, 4]


@FIELDS
def test_a_scatterer_is_reciprocal_and_makes_no_light(field):
    device, density = model(corner(), field=field, pitch=50)
    s = device.simulate(density)[0].s
    assert len(device.ports) == 3
    assert np.abs(s - np.diag(np.diag(s))).max() > 0.2
    assert np.abs(s - s.T).max() < 1e-9
    assert np.linalg.norm(s, 2) <= 1.001


@FIELDS
def test_a_mirrored_device_does_not_mix_even_and_odd_modes(field):
    device, density = model(slotted_guide(), field=field, pitch=50)
    s = device.simulate(density)[0].s
    assert abs(s[2, 0]) > 0.5
    assert np.abs(s[1::2, ::2]).max() < 1e-4


@FIELDS
def test_the_adjoint_gradient_equals_finite_differences(field):
    device, density = model(corner(), field=field, pitch=50, wavelengths=[1500, 1600])
    random = np.random.default_rng(0)
    cells = np.flatnonzero((density > 0.01) & (density < 0.99))
    change = np.zeros_like(density)
    change.flat[cells] = random.normal(size=len(cells))
    derivatives = device.derivatives(device.simulate(density, workers=2), density, cells)
    more, less = (device.simulate(density + step * change) for step in (1e-5, -1e-5))
    for derivative, above, below in zip(derivatives, more, less, strict=True):
        expected = (above.s - below.s) / 2e-5
        assert np.abs(expected).max() > 0.01
        assert derivative.apply(change.flat[cells]) == pytest.approx(expected, abs=1e-6)
        residual = random.normal(size=(*expected.shape, 2)) @ (1, 1j)
        slope = derivative.pull_back(residual) @ change.flat[cells]
        assert slope == pytest.approx((residual.conj() * expected).real.sum(), abs=1e-5)


@pytest.mark.parametrize("origin", [(-100, -100), (333, 251), (5000, 0)])
def test_densities_equal_klayouts_also_where_the_grid_cuts_the_layout(origin):
    region = free_form(1) + boxes((-4000, 400, 9000, 481))
    density = Grid(origin, 37, (20, 40)).density(edges_of(region.merged()))
    assert density == pytest.approx(covered(region, origin, 37, (20, 40)), abs=1e-9)
    assert density.max() == pytest.approx(1)


@pytest.mark.filterwarnings("ignore::SyntaxWarning")
@pytest.mark.parametrize(("shape", "k"), [((40, 31), 0.11), ((27, 64), 0.3)])
def test_the_differences_equal_ceviches(shape, k):
    from ceviche.constants import C_0
    from ceviche.derivatives import compute_derivative_matrices

    expected = compute_derivative_matrices(k * C_0, shape, [ABSORBER, ABSORBER], 1.0)
    for ours, theirs in zip(differences(shape, k), expected, strict=True):
        assert abs(ours - theirs).max() < 1e-12
