"""An eigenvalue run in words."""

from gpumc._model.eigenvalue import Eigenvalue
from gpumc._result.k_effective import KEffective
from gpumc._views.summary.blocks import Summary, Table

_PCM = 1e-5


def describe_k(k: KEffective) -> str:
    decimals = 5 if k.std_error >= 10 * _PCM else 6
    return f"k = {k.mean:.{decimals}f} ± {k.std_error:.{decimals}f}"


def summarise_k(k: KEffective) -> Summary:
    return Summary(describe_k(k), [Table(k_rows(k))])


def k_rows(k: KEffective) -> list[tuple[str, str]]:
    low, high = k.interval(0.95)
    entropy = k.entropy[k.inactive :]
    generations = (
        f"{k.inactive:,} inactive and {len(entropy):,} active, of {k.particles:,} particles"
    )
    if k._runs > 1:
        generations += f", in the longest of {k._runs} runs"
    return [
        ("95 % interval", f"{low:.5f} to {high:.5f}"),
        ("generations", generations),
        ("dominance ratio", f"{k.dominance_ratio:.3f}"),
        ("entropy", f"{entropy.mean():.3f} bits, from {k.entropy[0]:.3f} at the start"),
    ]


def describe_settings(eigenvalue: Eigenvalue) -> str:
    given = (f"{key} = {value:,}" for key, value in eigenvalue.given().items())
    return ", ".join(given) or "particles and inactive generations are left to gpumc"
