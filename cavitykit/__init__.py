"""The collective optical response of many atoms in an optical cavity.

The methods follow Lee, Jenkins, Bronstein and Ruostekoski, arXiv:1703.00784. Throughout, ħ = 1,
rates and frequencies are angular and in any one unit, ``kappa`` and ``gamma`` are half-widths, and
lengths are in cavity wavelengths.
"""

from cavitykit import lab, plot
from cavitykit.analysis import overlap
from cavitykit.averaging.execution import Execution
from cavitykit.fitting import Fit, Instrument, Trace, fit
from cavitykit.model.atom import Atom, ZeemanAtom
from cavitykit.model.batch import Batch, Points
from cavitykit.model.beams import Beam, Spatial
from cavitykit.model.distributions import Lorentzian, Normal, Tabulated
from cavitykit.model.ensemble import Draws, Ensemble
from cavitykit.model.homodyne import Homodyne
from cavitykit.model.lattice import Lattice
from cavitykit.model.light import Cavity, Pump
from cavitykit.model.multilevel import Control, LambdaAtom, MultilevelAtom
from cavitykit.model.multimode import Multimode
from cavitykit.model.prepared import Prepared
from cavitykit.model.shapes import Gaussian, Gradient, Interpolated, Step, Window
from cavitykit.model.states.base import AtomicState
from cavitykit.model.states.cloud import Cloud
from cavitykit.model.states.equilibrated import Equilibrated
from cavitykit.model.states.fermions import FermiGas
from cavitykit.model.states.hubbard import BoseHubbard
from cavitykit.model.states.recorded import FixedPositions
from cavitykit.model.states.wells import MottInsulator, RandomFilling, Superfluid
from cavitykit.solvers.contract.flags import ApproximationWarning, ConvergenceWarning
from cavitykit.solvers.contract.response import Response
from cavitykit.solvers.contract.solver import Solver
from cavitykit.solvers.effective import EffectiveSingleAtom
from cavitykit.solvers.hierarchy import ExactHierarchy
from cavitykit.solvers.linear import LinearStochastic
from cavitykit.solvers.master_equation import MasterEquation, QutipModel
from cavitykit.solvers.pairs import PairCorrelated
from cavitykit.solvers.semiclassical import SemiclassicalStochastic
from cavitykit.solvers.symmetric import ExactSymmetric
from cavitykit.solvers.two_photon import TwoPhoton
from cavitykit.solvers.wigner import TruncatedWigner
from cavitykit.storage import load, rebuild, save
from cavitykit.support.versions import __version__
from cavitykit.system import System

__all__ = [
    "ApproximationWarning",
    "Atom",
    "AtomicState",
    "Batch",
    "Beam",
    "BoseHubbard",
    "Cavity",
    "Cloud",
    "Control",
    "ConvergenceWarning",
    "Draws",
    "EffectiveSingleAtom",
    "Ensemble",
    "Equilibrated",
    "ExactHierarchy",
    "ExactSymmetric",
    "Execution",
    "FermiGas",
    "Fit",
    "FixedPositions",
    "Gaussian",
    "Gradient",
    "Homodyne",
    "Instrument",
    "Interpolated",
    "LambdaAtom",
    "Lattice",
    "LinearStochastic",
    "Lorentzian",
    "MasterEquation",
    "MottInsulator",
    "MultilevelAtom",
    "Multimode",
    "Normal",
    "PairCorrelated",
    "Points",
    "Prepared",
    "Pump",
    "QutipModel",
    "RandomFilling",
    "Response",
    "SemiclassicalStochastic",
    "Solver",
    "Spatial",
    "Step",
    "Superfluid",
    "System",
    "Tabulated",
    "Trace",
    "TruncatedWigner",
    "TwoPhoton",
    "Window",
    "ZeemanAtom",
    "__version__",
    "fit",
    "lab",
    "load",
    "overlap",
    "plot",
    "rebuild",
    "save",
]
