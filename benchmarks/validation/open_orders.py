"""The features of open systems, each with a source that makes a chosen density the solution."""

import numpy as np

import wgf_fenics as wgf

DIFFUSIVITY, STEP = 0.1, 1e-4


def level(x, t):
    """Level at the walls."""
    return 0.4 + 0.2 * np.cos(np.pi * x[0]) * np.cos(np.pi * x[1]) * np.cos(3 * t)


def sloping(x, t):
    return 0.4 + 0.2 * np.sin(2 * x[0] + 3 * t + 0.3) * np.cos(2 * x[1] + 0.2)


def travelling(x, t):
    return 0.4 + 0.2 * np.sin(2 * np.pi * x[0] - 3 * t) * np.cos(np.pi * x[1])


def swirl(x, t):
    (a, b), (c, d) = np.sin(np.pi * x), np.cos(np.pi * x)
    return (1 + t) * np.array([a * d, -c * b]) / 3


def logistic(rho, x):
    return rho * (1 - rho)


def slope(f, x, t, axis):
    step = STEP * np.eye(2)[axis][:, None]
    return (f(x + step, t) - f(x - step, t)) / (2 * STEP)


def on_each_side(condition):
    """From the inward flux of `sloping` there."""
    sides = {"left": (0, -1), "right": (0, 1), "bottom": (1, -1), "top": (1, 1)}
    return {
        name: condition(
            lambda x, t, axis=axis, sign=sign: sign * DIFFUSIVITY * slope(sloping, x, t, axis)
        )
        for name, (axis, sign) in sides.items()
    }


def robin(inflow):
    return wgf.Robin(3, outside=lambda x, t: sloping(x, t) + inflow(x, t) / 3)


CHANNEL = {"left": wgf.Dirichlet(level), "right": wgf.Outflow()}
FEATURES = {
    "source": (level, {}),
    "`Dirichlet`": (sloping, {"boundaries": {"all": wgf.Dirichlet(sloping)}}),
    "`Inflow`": (sloping, {"boundaries": on_each_side(wgf.Inflow)}),
    "`Robin`": (sloping, {"boundaries": on_each_side(robin)}),
    "`Outflow`": (level, {"boundaries": CHANNEL, "velocity": lambda x, t: [0.3 + 0 * x[0], 0]}),
    "reaction": (level, {"reaction": logistic}),
    "velocity": (level, {"velocity": swirl}),
    "potential in time": (level, {"potential": lambda x, t: level(x, 1 - t) / 2}),
    "mobility ρ (1 − ρ)": (level, {"mobility": logistic, "velocity": swirl}),
    "mobility ρ³": (level, {"mobility": lambda rho, x: rho**3, "velocity": swirl}),
    "periodic": (travelling, {"periodic": (True, False)}),
}


def manufactured(mesh, exact, potential=None, **physics):
    """The flow with this solution. Its source comes from differences of the exact flux."""

    def flux(axis):
        def component(x, t):
            force = -DIFFUSIVITY * slope(exact, x, t, axis) / exact(x, t)
            force -= slope(potential, x, t, axis) if potential else 0
            force += physics["velocity"](x, t)[axis] if "velocity" in physics else 0
            return physics.get("mobility", lambda rho, x: rho)(exact(x, t), x) * force

        return component

    def source(x, t):
        rate = (exact(x, t + STEP) - exact(x, t - STEP)) / (2 * STEP)
        rate += sum(slope(flux(axis), x, t, axis) for axis in (0, 1))
        return rate - physics.get("reaction", lambda rho, x: 0)(exact(x, t), x)

    energy = DIFFUSIVITY * wgf.Entropy() + wgf.Potential(potential or 0)
    return wgf.GradientFlow(mesh, energy, lambda x: exact(x, 0), source=source, **physics)


def study(name, cells, divisions):
    """The errors until t = 0.25, with dt = h / 2."""
    exact, physics = FEATURES[name]
    physics, h = dict(physics), 1 / np.array(divisions)
    periodic = physics.pop("periodic", False)

    def flow(h):
        return manufactured(wgf.rectangle(h=h, cells=cells, periodic=periodic), exact, **physics)

    return wgf.convergence_study(flow, h=h, dt=h / 2, exact=lambda t, x: exact(x, t), t_end=0.25)
