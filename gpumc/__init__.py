"""Monte Carlo particle transport through voxel media, on GPUs and vector CPUs."""

# Names are imported when first used, which keeps `import gpumc` and `gpumc --help` quick.
import lazy_loader

from gpumc._run.launcher import watch_for_failure as _watch_for_failure

__version__ = "0.1.0"

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

_watch_for_failure()
