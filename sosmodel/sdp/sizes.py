"""The size of a program at one stage of compilation."""

from dataclasses import dataclass

from sosmodel.arrays import triangle_size


@dataclass(frozen=True)
class Sizes:
    """The PSD blocks' sizes and the number of free unknowns; `equations` once they are written."""

    stage: str
    blocks: tuple[int, ...]
    free: int
    equations: int | None = None

    @property
    def unknowns(self) -> int:
        """The number of scalar unknowns."""
        return self.free + sum(map(triangle_size, self.blocks))

    def __str__(self) -> str:
        equations = "" if self.equations is None else f", {self.equations:,} equations"
        return (
            f"{self.stage}: {len(self.blocks):,} blocks, the largest "
            f"{max(self.blocks, default=0):,}, "
            f"{self.unknowns:,} unknowns{equations}"
        )
