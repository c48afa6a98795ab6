"""What the tests share."""

from pathlib import Path

REPOSITORY = Path(__file__).parents[2]
EXAMPLES = REPOSITORY / "examples"
PUBLIC_MESHES = REPOSITORY.parent / "shared" / "meshes"
PUBLIC_CAD = REPOSITORY.parent / "shared" / "cad"
