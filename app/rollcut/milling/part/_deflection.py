"""A displacement whose static share is solved for only if someone asks."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from mpi4py import MPI

from rollcut.milling.part._workpiece import Workpiece
from rollcut.support._types import Floats

if TYPE_CHECKING:
    from rollcut.milling.part._finite_elements import Body


@dataclass(frozen=True, eq=False)
class Deflection:
    """What is `known`, plus the static response to `load` of the part without what is `removed`.

    Arrays are whole on every rank, and indexed [node, axis]. Methods are collective.
    """

    workpiece: Workpiece
    known: Floats
    load: Floats | None = None
    removed: Sequence[Floats] = ()

    def solved_on(self, body: "Body") -> Floats:
        """It leaves the body in that state of removal."""
        if self.load is None:
            return self.known
        if self.removed or body.revision:
            body.remove(self.removed)
        static = body.solver.solve_columns(body.scatter(self.load)[:, None])
        return self.known + body.gather(static[:, 0])

    def solved(self, comm: MPI.Comm) -> Floats:
        """On a body that is made for the purpose."""
        from rollcut.milling.part._finite_elements import Body

        if self.load is None:
            return self.known
        body = Body(self.workpiece, comm)
        field = self.solved_on(body)
        body.destroy()
        return field
