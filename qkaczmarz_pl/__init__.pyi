from . import (
    algebra as algebra,
    files as files,
    plotting as plotting,
    preparation as preparation,
    problems as problems,
)
from ._api.evolution import evolution as evolution
from ._api.expval import expval as expval
from ._api.for_lineax import for_lineax as for_lineax
from ._api.overlap import estimate_calls as estimate_calls, overlap as overlap
from ._api.solve import encode as encode, lstsq as lstsq, solve as solve
from ._api.solver import Solver as Solver
from ._api.sweep import sweep as sweep
from ._api.tuning import tune_relaxation as tune_relaxation
from ._baselines.classical import classical_kaczmarz as classical_kaczmarz, estimate_steps as estimate_steps
from ._baselines.qsvt import qsvt_encode as qsvt_encode, qsvt_solve as qsvt_solve
from ._encoding.block_encoding import BlockEncoding as BlockEncoding
from ._encoding.resources import Resources as Resources
from ._problem.source import Source as Source
from ._problem.stencil import Stencil as Stencil
from ._problem.walls import Robin as Robin
from ._running.readout import Estimate as Estimate
from ._solution import ConvergenceWarning as ConvergenceWarning, Solution as Solution
from ._tracker import Tracker as Tracker
from ._tuning import Tuning as Tuning
from .preparation._rows import CircuitRows as CircuitRows
from .preparation._templates import SparseStatePrep as SparseStatePrep, TreeStatePrep as TreeStatePrep

__version__: str
