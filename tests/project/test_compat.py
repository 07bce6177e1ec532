"""What stands in for the missing parts of older libraries also works with the present ones."""

import pytest


@pytest.mark.parametrize("ranks", [1, 2])
def test_assembly_from_coordinates_sums_repeats_and_drops_negative_rows(on_ranks, ranks):
    script = """
        from wgf_fenics._base.compat import _MatWithCOO
        matrix = _MatWithCOO().create(comm)
        matrix.setSizes((2, 2))
        matrix.setType("aij")
        matrix.setPreallocationCOO([1, 0, -1, 1], [0, 1, 0, 0])
        matrix.setValuesCOO([9, 9, 9, 9])
        matrix = matrix.duplicate()
        matrix.setValuesCOO(np.arange(8.0)[1::2])
        answer = matrix.getValues(range(*matrix.getOwnershipRange()), [0, 1]) / comm.size
    """
    assert [row for rows in on_ranks(ranks, script) for row in rows] == [[0, 3], [8, 0]]
