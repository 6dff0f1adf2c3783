"""The loop of an eigenvalue run: inactive generations, and then batches of active ones."""

import time
from dataclasses import dataclass, field

import numpy as np

from gpumc._base.xp import to_host
from gpumc._model.problem import Problem
from gpumc._result.chain import BankState, Batch, Chain
from gpumc._result.correlation import Estimates, estimates_of
from gpumc._result.record import OpenBatch, Record
from gpumc._run.eigenvalue import settling
from gpumc._run.eigenvalue.bank import FissionBank, new_chain
from gpumc._run.eigenvalue.warnings import generation_warnings, is_long_enough
from gpumc._run.loop import CUT_OFF_FRACTION, BatchLoop
from gpumc._run.parallel.pool import Chunk
from gpumc._run.precision import FEWEST_BATCHES

# Every batch's scores are kept, as float32: this many batches, or fewer if they have many bins.
_MOST_BATCHES, _FEWEST_BATCHES, _MOST_SCORES = 100, 20, 1 << 26
# With at least so many inactive generations, half of the second one starts all over the fuel. A
# first guess therefore cannot hide a body that hardly sees the others.
_FEWEST_TO_SPREAD = 10
_TIME_FOR_SETTLING = 0.5  # of a time limit
# Inactive histories are numbered from 2⁶³, which no active one reaches. The odd factor sets apart
# those of jobs that share a seed.
_INACTIVE_HISTORIES, _SCRAMBLE = 1 << 63, 0x9E3779B97F4A7C15


def batches_kept(bins: int) -> int:
    return min(max(_MOST_SCORES // bins, _FEWEST_BATCHES), _MOST_BATCHES)


@dataclass(eq=False)
class GenerationLoop(BatchLoop):
    """A loop whose chunks are generations. The last chain of the record is its own."""

    problem: Problem = field(kw_only=True)

    def __post_init__(self) -> None:
        state, saved = self.state, self.state.bank
        if saved is None:
            state.record.chains.append(new_chain(self.problem, self.plan.generation))
        self._chain: Chain = state.record.chains[-1]
        xp = self.pool.lead.backend.xp
        self._bank = FissionBank(self.problem, self._chain, state.origin.seed, xp)
        self._estimates: Estimates | None = None
        if saved is not None:
            self._bank.start_from(saved.births, saved.ancestors)
        elif not self.problem.sources:
            self._bank.spread(1, self._inactive_history())
        self._open_batch()
        if saved is not None and state.batch.histories:
            self._first_source, self._source_sum = saved.first_source, saved.source_sum
        else:  # The checkpoint may have had an open batch that could not be kept.
            finished = self._chain.inactive + self._chain.active
            del self._chain.k[finished:], self._chain.entropy[finished:]
        self._generations_saved = len(self._chain.k)

    def finish(self) -> tuple[Record, list[str]]:
        record = self.state.record.moved(to_host)
        if len(record.batch_histories) < 2:
            return record, []
        estimates = self._estimates or estimates_of(record)
        if self.monitor:
            self.rel_error = self.monitor.rel_error(estimates.record)
        return estimates.record, generation_warnings(self.problem, estimates)

    def _run_to_goal(self) -> str:
        while not self._chain.is_active:
            if self.interrupts.signal:
                self._save()
                return "interrupt"
            if self._needs_settling():
                self._run_inactive()
            else:
                self._begin_tallies()
            if self.checkpointer and self.checkpointer.seconds_left <= 0:
                self._save()
        return super()._run_to_goal()

    def _needs_settling(self) -> bool:
        assert self.problem.eigenvalue is not None
        if self._seconds_left() < _TIME_FOR_SETTLING * (self.plan.time_limit or 0):
            return False
        if (asked := self.problem.eigenvalue.inactive) is not None:
            return self._chain.inactive < asked
        return self._chain.next_check > 0 and self._chain.inactive < settling.MOST_INACTIVE

    def _inactive_history(self) -> int:
        start = self.state.origin.first_history * _SCRAMBLE % (_INACTIVE_HISTORIES // 2)
        return _INACTIVE_HISTORIES + start + self._chain.inactive * self._chain.particles

    def _run_inactive(self) -> None:
        assert self.problem.eigenvalue is not None
        chain, bank, start = self._chain, self._bank, time.perf_counter()
        first, is_guess = self._inactive_history(), bank.births is None
        self._run_generation(first, int(CUT_OFF_FRACTION * chain.particles) + 1)
        chain.inactive += 1
        factors = None
        if chain.next_check and not is_guess:
            bank.add_counts_to(chain, settling.kept_of_matrix(chain.inactive))
            factors = settling.factors_toward_mode(chain, bank.produced())
            if chain.inactive >= chain.next_check:
                chain.next_check = settling.next_check(chain)
        self._comb(first, factors)
        asked = self.problem.eigenvalue.inactive
        if is_guess and (asked is None or asked >= _FEWEST_TO_SPREAD):
            bank.spread(2, first)
        chain.inactive_seconds += time.perf_counter() - start
        self._progress.stage = f"{chain.inactive:,} inactive generations"
        self._progress.tick()

    def _begin_tallies(self) -> None:
        self.pool.gather()
        self.pool.lead.discard()
        self._bank.follow_lineages(0)
        self._chain.is_active, self._progress.stage = True, ""
        self._open_batch()

    def _run_generation(self, first: int, max_cut_off: int) -> np.ndarray:
        chunk = Chunk(first, self._chain.particles, max_cut_off, self._bank.slots())
        counters = self.pool.run(chunk, self._poll)
        self.pool.lead.require_sound(counters, max_cut_off)
        self._chain.k.append(self._bank.collect())
        return counters

    def _comb(self, first: int, factors: np.ndarray | None = None) -> None:
        self._bank.comb(first, factors)
        filled = self._bank.source[self._bank.source > 0]
        self._chain.entropy.append(float(filled @ np.log2(1 / filled)))

    def _next_chunk(self, left: int) -> int:
        return self._chain.particles

    def _transport(self, first: int, count: int, max_cut_off: int) -> np.ndarray:
        counters = self._run_generation(first, max_cut_off)
        self._comb(first)
        self._bank.follow_lineages(len(self._chain.k) - self._chain.inactive)
        if self._first_source is None:  # The first guess was not on the mesh.
            self._first_source = self._bank.source
        self._source_sum = self._source_sum + self._bank.source
        return counters

    def _open_batch(self) -> None:
        self._first_source = self._bank.source
        self._source_sum = np.zeros(len(self._chain.counts.births))

    def _fold(self) -> None:
        """The batch's own scores follow from the change that it makes to the running means."""
        record, histories = self.state.record, self.state.batch.histories
        before = {
            name: np.array(to_host(each.batches.mean)) for name, each in record.tallies.items()
        }
        super()._fold()
        scores, leverage = {}, record.histories / histories
        for name, mean in before.items():
            mean += (to_host(record.tallies[name].batches.mean) - mean) * leverage
            scores[name] = mean.astype(np.float32)
        first, following = self._first_source, self._bank.source
        generations = histories // self._chain.particles
        midway = (self._source_sum + (first - following) / 2) / generations
        batch = Batch(generations, record.batch_seconds[-1], first, following, midway, scores)
        self._chain.add_batch(batch, batches_kept(sum(map(len, scores.values()))))
        self._bank.add_counts_to(self._chain)
        if len(self._chain.k) >= 2 * max(self._chain.ratio_course, default=(1, 0))[0]:
            settling.note_ratio(self._chain)
        self._open_batch()
        self._estimates = None

    def _measure(self) -> None:
        if self.monitor and len(self.state.record.batch_histories) >= FEWEST_BATCHES:
            self._estimates = estimates_of(self.state.record.moved(to_host))
            self.rel_error = self.monitor.rel_error(self._estimates.record)

    def _is_precision_earned(self) -> bool:
        assert self.monitor is not None
        assert self._estimates is not None
        is_long = is_long_enough(self._estimates.analyses[-1])
        return is_long and self.monitor.is_earned(self._estimates.record)

    def _abandon(self) -> None:
        """The bank cannot go back to the start of an open batch, so the last checkpoint stands."""
        if not self.state.batch.histories:
            self._save()
        self.state.batch = OpenBatch()

    def _save(self) -> None:
        if self.checkpointer and len(self._chain.k) > self._generations_saved:
            bank = self._bank
            bank.add_counts_to(self._chain)
            arrays = to_host(bank.births), to_host(bank.ancestors)
            first_source = bank.source if self._first_source is None else self._first_source
            self.state.bank = BankState(*arrays, first_source, self._source_sum)
            self.checkpointer.save(self.state, self._gathered_scores)
            self._generations_saved = len(self._chain.k)
