"""Where the references of docs/verification.md come from. Every comparison names one of these."""

from dataclasses import dataclass
from enum import Enum


class Kind(Enum):
    """What a row's reference is, and so what agreeing with it shows."""

    CLOSED_FORM = "closed form", "A formula or an exact solution"
    PUBLICATION = "publication", "A figure printed by others"
    EXPERIMENT = "experiment", "A measurement that parfem predicts, with nothing fitted to it"
    PROGRAM = "another program", "The same problem, solved by other people's code"
    EXTRAPOLATION = "extrapolation", "A limit estimated from other programs' runs"
    PROTOTYPE = "own prototype", "This project's serial code for the same method. It checks the code, not the method"
    OWN_RUN = "own finer run", "parfem itself on finer cells. It shows convergence, but not to the right answer"
    REQUIREMENT = "requirement", "A target that this project set"
    CALIBRATION = "calibration", "A constant of parfem was chosen on this case, so agreement is no evidence"

    def __init__(self, label, meaning):
        self.label, self.meaning = label, meaning


@dataclass(frozen=True)
class Source:
    name: str
    kind: Kind
    citation: str

    def __post_init__(self):
        if not (self.name and isinstance(self.kind, Kind) and self.citation):
            raise ValueError("a source needs a name, a kind and a citation")


_ELSHEIKH = (
    "A. H. ElSheikh, *Multiscale a posteriori error estimation and mesh adaptivity for reliable finite element "
    "analysis*, PhD thesis, McMaster University, 2007"
)
_BAIGES = (
    "J. Baiges and R. Codina, *Variational Multiscale error estimators for solid mechanics adaptive simulations: an "
    "Orthogonal Subgrid Scale approach*, 2017"
)

ELEMENTARY = Source(
    "Elementary", Kind.CLOSED_FORM, "A textbook formula of elasticity, written or evaluated in the test"
)
EXACT = Source("Exact solution", Kind.CLOSED_FORM, "The case states its solution, so the true error is known")
MATERIAL_LAW = Source("Material law", Kind.CLOSED_FORM, "The softening law itself, in a uniform state or a bar")
FRACTURE_ENERGY = Source(
    "Definition of G", Kind.CLOSED_FORM, "A band dissipates the fracture energy G times its area A, or its length L"
)
THIN_LAYER = Source(
    "Thin layer",
    Kind.CLOSED_FORM,
    "Without diffusion along the flow, a step in the inflow spreads as an error function. This is the limit of small "
    "diffusivity; the cases have 0.001",
)
SWEEP = Source(
    "Seeded problems",
    Kind.CLOSED_FORM,
    "240 random problems with exact answers, from `tests/trust/known_answers.py`. parfem's second check was settled on "
    "other seeds of the same families. The limits are this project's targets",
)
HILL = Source("Hill", Kind.CLOSED_FORM, "R. Hill, *The Mathematical Theory of Plasticity*, 1950")
LIMIT_SWEEP = Source(
    "Seeded limit loads",
    Kind.CLOSED_FORM,
    "Random parts with exact limit loads, from `tests/methods/plastic/limit_loads.py`. parfem's constants were settled "
    "on other seeds of the same families. The limits are this project's targets",
)
JOHNSON = Source(
    "Hertz and Cattaneo",
    Kind.CLOSED_FORM,
    "Their formulas for half-spaces, as in K. L. Johnson, *Contact Mechanics*, 1985",
)
PERSSON = Source(
    "Persson",
    Kind.CLOSED_FORM,
    "A. Persson, *On the stress distribution of cylindrical elastic bodies in contact*, 1964",
)
UNSTABLE_LENGTH = Source(
    "Unstable length",
    Kind.CALIBRATION,
    "A hand estimate: Kirsch's stress, averaged over the length at which a softening crack is unstable. The seed of a "
    "band was chosen on this case",
)
BRITTLE_SWEEP = Source(
    "Brittle parts",
    Kind.CALIBRATION,
    "Bars, cracks, beams and discs from `tests/methods/fracture/failure_loads.py`. The extrapolation's weight and the "
    "margins were chosen on its cracks in 2D, and not on the rest",
)
CHALLENGE = Source(
    "Gypsum beams",
    Kind.EXPERIMENT,
    "The mean of four tests each in the Damage Mechanics Challenge of Jiang, Yoon, Pyrak-Nolte, Bobet and Morris, "
    "doi:10.4231/QF39-Q924, at second hand. The fracture energy is fitted on beam HC alone, for each assumed strength",
)
GARCIA = Source(
    "Concrete beam",
    Kind.EXPERIMENT,
    "Garcia-Alvarez, Gettu and Carol, 2012, as the project pypd has digitised it. Whether its material's values were "
    "fitted is not known",
)
RETHORE = Source(
    "PMMA plate",
    Kind.EXPERIMENT,
    "Rethore, 2018, doi:10.5281/zenodo.1473126, as the project gcrack has copied it. The strength is an assumed 20 MPa",
)
SHARP_CRACK = Source(
    "Sharp crack", Kind.PROTOTYPE, "A separate solver with a real slit, cohesive tractions and K_II = 0"
)
INGLIS = Source(
    "Inglis",
    Kind.CLOSED_FORM,
    "C. E. Inglis, *Stresses in a plate due to the presence of cracks and sharp corners*, 1913",
)
LEKHNITSKII = Source("Lekhnitskii", Kind.CLOSED_FORM, "S. G. Lekhnitskii, *Anisotropic Plates*, 1968")
TIMOSHENKO = Source("Timoshenko", Kind.CLOSED_FORM, "S. Timoshenko, *Analysis of bi-metal thermostats*, 1925")
ERDOGAN = Source(
    "Erdogan and Sih",
    Kind.CLOSED_FORM,
    "The direction of the largest hoop stress: F. Erdogan and G. C. Sih, *On the crack extension in plates under plane "
    "loading and transverse shear*, 1963",
)

ELSHEIKH = Source("ElSheikh", Kind.PUBLICATION, _ELSHEIKH)
LI = Source(
    "Li, Liu and Gupta",
    Kind.PUBLICATION,
    "S. Li, X. Liu and A. Gupta, *Smart element method I. The Zienkiewicz-Zhu feedback*, 2005. Its gain of 25% is from "
    "other problems, in 2D",
)
NAFEMS = Source(
    "NAFEMS", Kind.PUBLICATION, "NAFEMS, *The Standard NAFEMS Benchmarks*, 1990, as other solvers' manuals quote it"
)
NL1 = Source(
    "NAFEMS NL1", Kind.PUBLICATION, "The benchmark of two-dimensional plasticity, as the CoFEA project quotes it"
)
TADA = Source(
    "Tada",
    Kind.PUBLICATION,
    "The formula for a strip with a centre crack in H. Tada, P. C. Paris and G. R. Irwin, *The Stress Analysis of "
    "Cracks Handbook*, 2000",
)

TUNED_SHAFT = Source("Shaft", Kind.CALIBRATION, "Our run of CalculiX on a part that the first meshes were tuned on")
CALCULIX = Source("CalculiX", Kind.PROGRAM, "Our run of CalculiX, on a mesh by Gmsh with 64 cells to the circle")
ASSEMBLIES = Source(
    "Assemblies by CalculiX",
    Kind.PROGRAM,
    "CalculiX 2.20 by `benchmarks/peers/calculix_assemblies.py`: the flange with 33,000 unknowns, the lug with 9,900",
)
PLASTIC_CALCULIX = Source("Plate by CalculiX", Kind.PROGRAM, "CalculiX 2.20, with 1,152 cells and 34 increments")
REVERSED_LINK = Source(
    "Link by CalculiX",
    Kind.PROGRAM,
    "CalculiX 2.20 with cells of 1.3 mm and 62 increments, by `tests/methods/plastic/reversed_link.py`",
)
GEAR = Source(
    "Gear by CalculiX",
    Kind.PROGRAM,
    "CalculiX 2.20 gives 78.54 and 78.60 with cells of 0.25 and 0.16 mm at the tooth's roots, by "
    "`tests/trust/gear_reference.py`",
)
PEAK_SWEEP = Source(
    "Seeded bars",
    Kind.PROGRAM,
    "Random bars from `tests/trust/peak_problems.py`, each with a hot spot near a corner, a support's edge or a load's "
    "rim; a third are solved in 3D. CalculiX 2.20 gives their peaks on two graded meshes, by `peak_references.py`. "
    "parfem's constants were settled on other seeds of the same families. The limits are this project's targets",
)
DEAL_II = Source("deal.II", Kind.PROGRAM, "Our run of deal.II 9.4, on the same mesh")
DOLFINX = Source("DOLFINx", Kind.PROGRAM, "Our run of DOLFINx 0.11, on the same mesh")
PYMHM = Source(
    "PyMHM",
    Kind.PROGRAM,
    "The documentation of *PyMHM: Composable Multiscale Hybrid Mixed finite element methods in Python*",
)
L_SHAPE = Source(
    "L-shape's energy",
    Kind.PROGRAM,
    "0.2140758022, a numerical estimate that public research code quotes and credits to P. Bammer. We know of no "
    "publication of it",
)

FICHERA = Source(
    "Fichera's energy", Kind.EXTRAPOLATION, "0.39797, from our runs of DOLFINx and NGSolve. It is not a published value"
)
KRYSL = Source(
    "Krysl",
    Kind.EXTRAPOLATION,
    "16.4326, by Richardson's method, in the example `Cook_3D_strain` of P. Krysl's FinEALE",
)

PROTOTYPE = Source(
    "Prototype", Kind.PROTOTYPE, "Unpublished serial codes, one for each method, written for this project"
)
RADIAL_SOLVER = Source("Radial solver", Kind.PROTOTYPE, "This project's solver of one dimension, with 200 cells")
FINER_RUN = Source("Finer run", Kind.OWN_RUN, "The row says how much finer")

BEST_ORDER = Source(
    "Best order", Kind.REQUIREMENT, "The order of the best approximation by polynomials of the cells' degree"
)
TARGET = Source("Target", Kind.REQUIREMENT, "The row states it")

BAND_WIDTHS = Source(
    "Band widths",
    Kind.CALIBRATION,
    "Damage's band width for each cell shape was fitted so that the sheared column and the plate dissipate about G "
    "times the band's area",
)
WIDEST_BAND = Source(
    "Widest band",
    Kind.CALIBRATION,
    "The band width past which a path refines beyond `max_level`, 0.03 / Hbar, was fitted on the brittle plate",
)
SUBSCALE_CONSTANTS = Source(
    "Subscale constants",
    Kind.CALIBRATION,
    f"c1, c2, delta0, gamma and the jump form's 0.2 were fitted on the exact solutions 4.1 to 4.4 of {_BAIGES}",
)
RESIDUAL_SHARE = Source(
    "Residual share",
    Kind.CALIBRATION,
    "The factor 1/16 of the multiscale estimator was fitted on smooth manufactured solutions",
)
CRACK_ENERGY = Source(
    "Crack energy",
    Kind.CALIBRATION,
    "Fracture's correction of G for the cells' size is a formula, but was picked by the slit square's work",
)
BULK_TOLERANCE = Source(
    "Bulk tolerance",
    Kind.CALIBRATION,
    "Fracture's default tolerance away from the crack was chosen by the notched beam's peak. The reference is the "
    "prototype's",
)
THIN_CELLS = Source(
    "Thin parts' cells",
    Kind.CALIBRATION,
    "The default cell size of thin parts was fitted on clamped square plates. The reference is 0.001265 q a^4 / D, "
    "after S. Timoshenko and S. Woinowsky-Krieger, *Theory of Plates and Shells*, 1959",
)
PEAK_MARKING = Source(
    "Marking for the peak",
    Kind.CALIBRATION,
    "How far the peak goal refines was tuned on the shaft and the cavity. Their references are CalculiX's on its "
    "finest mesh, and the closed form of R. V. Southwell and H. J. Gough, *On the concentration of stress in the "
    "neighbourhood of a small spherical flaw*, 1926",
)

SOURCES = {source.name: source for source in list(globals().values()) if isinstance(source, Source)}
