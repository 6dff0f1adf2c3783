"""`gpumc run`."""

from pathlib import Path
from typing import Annotated

import typer

from gpumc._base.errors import InputError
from gpumc._cli import options


def run(
    problem_file: Annotated[
        Path,
        typer.Argument(metavar="PROBLEM.toml", help="What to simulate, or OpenMC's model.xml."),
    ],
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="RESULT.h5", help="Where the result goes.")
    ],
    histories: options.Histories = None,
    batches: options.Batches = None,
    seed: options.Seed = None,
    backend: options.Backend = "auto",
    threads: options.Threads = None,
    devices: options.Devices = None,
    time_limit: options.TimeLimit = None,
    precision: options.Precision = None,
    precision_tally: options.PrecisionTally = None,
    precision_above: options.PrecisionAbove = None,
    precision_bins: options.PrecisionBins = None,
    precision_average: options.PrecisionAverage = False,
    checkpoint: options.Checkpoint = None,
    checkpoint_interval: options.CheckpointInterval = None,
    extend: Annotated[
        Path | None,
        typer.Option("--extend", metavar="RESULT.h5", help="Add histories to this result."),
    ] = None,
    first_history: options.FirstHistory = None,
    max_steps: options.MaxSteps = None,
    no_mpi: options.NoMpi = False,
    quiet: options.Quiet = False,
) -> None:
    """Run a problem file and save its result.

    The run stops at --histories, --time-limit or --precision, whichever comes first; with none of
    them, at 1e6 histories, or more on a GPU, or at those that a model of OpenMC asks for. Ctrl-C
    and SIGTERM stop it too, and what is done is saved.
    """
    from gpumc._cli.job import carry_out, job
    from gpumc._formats.output import is_same_file, require_writable
    from gpumc._run.request import Request
    from gpumc._storage.problem_file import input_files, load, own_histories
    from gpumc._storage.result_file import load_result

    with job(no_mpi) as comm:
        with comm.collective():
            if comm.is_lead:
                inputs = [*input_files(problem_file), *filter(None, [extend])]
                for path in filter(None, [output, checkpoint]):
                    require_writable(path, inputs)
                if checkpoint and is_same_file(output, checkpoint):
                    raise InputError(f"{output}: the checkpoint and the output must be two files")
            if histories is None and time_limit is None and precision is None:
                histories = own_histories(problem_file)
            request = Request(
                load(problem_file),
                histories,
                batches,
                seed,
                backend,
                threads,
                devices=options.devices_of(devices),
                time_limit=time_limit,
                precision=options.precision_of(
                    precision, precision_tally, precision_above, precision_average, precision_bins
                ),
                checkpoint=checkpoint,
                checkpoint_interval=checkpoint_interval,
                extend=load_result(extend) if extend and comm.is_lead else None,
                first_history=first_history,
                progress=not quiet,
                max_steps=max_steps,
            )
        with carry_out(request, comm) as result:
            result.save(output)
            if not quiet:
                print(f"{result}\nwrote {output}")
