from . import plots as plots
from .errors import FitkitError as FitkitError
from .errors import FitkitWarning as FitkitWarning
from .model.definition import Model as Model
from .model.parameter import Parameter as Parameter
from .optimize.estimate import Estimate as Estimate
from .optimize.minimize import minimize as minimize
from .optimize.scipy_methods import bads as bads
from .optimize.scipy_methods import ballsd as ballsd
from .posterior.argmax import ArgmaxPosterior as ArgmaxPosterior
from .results.comparison import Comparison as Comparison
from .results.fit import Fit as Fit
from .results.loading import load as load
from .results.recovery import Recovery as Recovery
from .results.samples import Samples as Samples
from .study.comparing import compare as compare
from .study.fitting import fit as fit
from .study.recovery import recover as recover
from .study.sampling import sample as sample

__version__: str
