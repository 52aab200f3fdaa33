"""A fast form of `rows[:, c] @ V[stage of c]`, where V_j is zero before row and column j·nu."""

import numpy as np

from lossympc_core.arrays import Array

# Stages that multiply at once, padded to the largest block among them. Fewer would mean more
# calls, and more would mean reading more zeros.
GROUP = 4
# For so few rows, BLAS is quicker on one at a time, since it then does not repack the block.
FEW = 2


class StageProduct:
    """Row 0 belongs to stage 0. After it, each stage has `ny` rows."""

    def __init__(self, V: Array, nu: int, ny: int) -> None:
        self._nu, self._ny = nu, ny
        self._groups = {
            j: V[j : j + GROUP, j * nu :, j * nu :].copy() for j in range(0, len(V), GROUP)
        }

    def __call__(self, rows: Array, transposed: bool = False) -> Array:
        """The product with each V_j, or each V_jᵀ, for `rows` of (batch, regressors, n)."""
        (batch, _, n), product = rows.shape, np.zeros(rows.shape)
        source, target = (
            one[:, 1:].reshape(batch, -1, self._ny, n).swapaxes(0, 1) for one in (rows, product)
        )
        for j, stored in self._groups.items():
            blocks, part = (
                stored.mT if transposed else stored,
                np.s_[j : j + GROUP, ..., j * self._nu :],
            )
            if j == 0:
                product[:, 0] = rows[:, 0] @ blocks[0]
            if len(group := source[part]):
                flat = group.reshape(len(group), batch * self._ny, -1)
                few = batch * self._ny <= FEW
                result = flat[:, :, None] @ blocks[:, None] if few else flat @ blocks
                target[part] = result.reshape(group.shape)
        return product
