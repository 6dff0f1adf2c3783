"""Monte Carlo particle transport through voxel media, on GPUs and vector CPUs."""

# Names are imported when first used, which keeps `import gpumc` and `gpumc --help` quick.
import lazy_loader

from gpumc._base.version import __version__ as __version__
from gpumc._run.parallel.job_end import watch_for_failure as _watch_for_failure

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

_watch_for_failure()
