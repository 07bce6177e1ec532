"""The optimality conditions of an LJKO step, (6.6), and their derivatives, per unit pore volume.

`mobility` is the step's length times the face average (6.1) of (ρ + base)/2, `slope` is ∇ψ on
faces, and `velocity` is half the length times that slope. All functions are collective.
"""

from ..._base.arrays import Array
from ..._tpfa import Operators


def continuity(operators: Operators, change: Array, mobility: Array, slope: Array) -> Array:
    """ρ - base - div(mobility ∇ψ): the equation (6.7), which makes ψ the maximiser in (6.3)."""
    return change - operators.divergence(mobility * slope)


def hamilton_jacobi(
    operators: Operators, potential: Array, slope: Array, drift: Array, length: Array
) -> Array:
    """ψ + length |∇ψ|² / 4: minus the derivative of (6.3) in ρ, which E'(ρ) must balance.

    The square is linearised about ∇ψ = `drift`.
    """
    return potential + length / 4 * operators.cell_average(drift * (2 * slope - drift))


def continuity_derivative(
    operators: Operators, mobility: Array, velocity: Array, density_step: Array, slope_step: Array
) -> Array:
    """How `continuity` changes with ρ and ψ: M⁻¹ (B δρ + K δψ)."""
    flux = mobility * slope_step + velocity * operators.average(density_step)
    return density_step - operators.divergence(flux)


def hamilton_jacobi_derivative(
    operators: Operators, velocity: Array, potential_step: Array, slope_step: Array
) -> Array:
    """How `hamilton_jacobi` changes with ψ: M⁻¹ Bᵀ δψ."""
    return potential_step + operators.cell_average(velocity * slope_step)


def advection_block(operators: Operators, velocity: Array) -> tuple[Array, Array, Array]:
    """The matrix B of both derivatives: its diagonal, and its entries left-right and right-left."""
    from_left = velocity * (operators.conductance * operators.left_share)
    from_right = velocity * operators.conductance - from_left
    return operators.capacity * (1 - operators.shared_divergence(velocity)), -from_right, from_left
