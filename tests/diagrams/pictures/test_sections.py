"""Pictures of maps, forced models and angles show what was computed."""

import numpy as np
from matplotlib.figure import Figure
from pytest import approx

import bifatlas as ba

LOGISTIC = ba.Model("x[n+1] = r*x[n]*(1 - x[n]); r = 3.2", bounds={"x": (0, 1)})


def axes():
    return Figure().subplots()


def shows(ax, x, y):
    drawn = [line.get_xydata() for line in ax.lines] + [each.get_offsets() for each in ax.collections]
    return np.nanmin(np.abs(np.vstack(drawn) - (x, y)).max(axis=1)) < 1e-6


def test_a_cobweb_goes_round_the_two_cycle():
    low, high = (4.2 + np.array([-1, 1]) * np.sqrt(4.2 * 0.2)) / 6.4
    ax = ba.portrait(LOGISTIC).plot(axes())
    assert shows(ax, low, high) and shows(ax, high, low) and shows(ax, 2.2 / 3.2, 2.2 / 3.2)


def test_a_forced_portrait_marks_the_state_at_the_start_of_a_period():
    ax = ba.portrait(ba.Model("x' = cos(t) - x; y' = x - y")).plot(axes())
    assert shows(ax, 0.5, 0)  # x = (cos t + sin t)/2, and y = (sin t)/2


def test_a_rotation_is_drawn_within_one_turn_and_never_back_across_it():
    ax = ba.portrait(ba.Model("th' = y; y' = 1.2 - sin(th) - y")).plot(axes(), flow=False, nullclines=False)
    assert ax.get_xlim() == approx((-np.pi, np.pi))
    assert max(np.nanmax(np.abs(np.diff(line.get_xdata())), initial=0) for line in ax.lines) < 1


def test_a_diagram_draws_in_front_of_an_orbit_diagram():
    window = {"r": (2.5, 3.5)}
    ax = ba.orbit_diagram(LOGISTIC, window, values=3).plot(axes())
    assert shows(ax, 2.5, 0.6) and not shows(ax, 1 + np.sqrt(6), 0)
    assert ba.diagram(LOGISTIC, window).plot(ax) is ax and shows(ax, 3, 2 / 3)
